# A command waits for the store, not for its own code, so full optimisation only slows the build.
add_compile_options(-Og)

# Lowest first.
add_subdirectory(reports)
add_subdirectory(images)
add_subdirectory(framework)
add_subdirectory(commands)

vdisk_layer(PROGRAM vdisk USES cli_commands)
add_dependencies(vdisk nbdplugin)
