"""M_READ_INPUT_DATA: sort the files, group them into passes, and read the valid samples."""
