# What the commands of cli/commands are built on: the parser, the config file, the way to the store,
# and the steps that several commands share.
vdisk_layer(USES cli_images LIBRARIES PkgConfig::toml)
set_target_properties(cli_framework PROPERTIES BATCH_SIZE 24)
