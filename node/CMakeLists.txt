# Lowest first.
add_subdirectory(folder)
add_subdirectory(cluster)
add_subdirectory(backup)
add_subdirectory(store)
add_subdirectory(health)
add_subdirectory(control)
add_subdirectory(mirror)
add_subdirectory(web)
