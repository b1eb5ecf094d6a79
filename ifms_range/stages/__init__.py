"""One stage for each module of the specification. `pipeline` chains them."""
