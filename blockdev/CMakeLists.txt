# Lowest first.
add_subdirectory(io)
add_subdirectory(catalog)
add_subdirectory(space)
add_subdirectory(cluster)
