# This module has a C interface alone: see links.pxd.
