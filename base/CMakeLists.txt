add_library(base STATIC
  checksum.cc child.cc clock.cc daemon_log.cc file_system.cc headroom.cc ids.cc label_file.cc
  page_pool.cc parent_tie.cc pinned_file_system.cc posix_file_system.cc result.cc ring_pool.cc size.cc
  stream_io.cc text.cc unix_acceptor.cc unix_socket.cc
  net/channel.cc net/grpc_setup.cc net/hub.cc net/pending_connections.cc net/port.cc net/socket.cc
  net/tcp.cc net/tls.cc)
target_link_libraries(base PUBLIC fmt::fmt Threads::Threads large_libraries PRIVATE PkgConfig::uring
  PkgConfig::xxhash ssl crypto)
