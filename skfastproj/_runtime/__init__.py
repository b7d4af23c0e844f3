"""What kernels run on: their compiler and its cache, explicit vectors, and threads."""
