# One file for each command, and table.cc, which lists them.
vdisk_layer(USES cli_framework fuse)
target_compile_definitions(cli_commands PRIVATE VDISK_PLUGIN_FOLDER="${VDISK_PLUGIN_FOLDER}")
# The files are short, so nearly all of a batch's compile time goes to the headers.
set_target_properties(cli_commands PROPERTIES BATCH_SIZE 24)
