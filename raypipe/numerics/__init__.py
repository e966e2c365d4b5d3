"""What compiled code is built from: the kernel decorator, vectors and cubics."""
