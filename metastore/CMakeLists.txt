add_library(metastore STATIC
  history.cc history_marks.cc rocks_check.cc rocks_inspect.cc
  local_store.cc reserve.cc rocks_db.cc rocks_files.cc rocks_open.cc store.cc
  stored_value.cc synced_mark.cc)
target_link_libraries(metastore PUBLIC base)
add_subdirectory(frsm)
add_subdirectory(cluster)
