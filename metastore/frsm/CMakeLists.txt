add_library(frsm STATIC
  engine.cc gatherer.cc judge.cc key_state.cc layout.cc leader.cc links.cc lister.cc messages.cc
  planner.cc proposer.cc purger.cc reign.cc replica.cc requester.cc ring.cc spreader.cc table.cc
  wire.cc)
target_link_libraries(frsm PUBLIC metastore)
