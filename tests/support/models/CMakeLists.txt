# The simulations spend their time in these files, so they are optimised, unlike the tests.
vdisk_layer(USES node_store)
