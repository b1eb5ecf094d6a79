"""The product store: the products in an output folder, their manifests and their states."""
