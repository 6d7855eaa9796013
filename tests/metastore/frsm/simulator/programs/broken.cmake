# frsm_broken is the simulator on a copy of the protocol in which the environment variable BROKEN
# takes out one guard. Each test passes only if the simulator then finds a history that is wrong.
# The guards are found by their exact text, so each has to stay on one line of its source file.

set(broken_files "")

# Replaces the expression `right` in `file` with `wrong` whenever BROKEN is `name`.
function(break_it name file right wrong)
  set(source ${PROJECT_SOURCE_DIR}/metastore/frsm/${file})
  if(NOT file IN_LIST broken_files)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
    file(READ ${source} text_of_${file})
    set(broken_files ${broken_files} ${file} PARENT_SCOPE)
  endif()
  string(FIND "${text_of_${file}}" "${right}" at)
  if(at EQUAL -1)
    message(FATAL_ERROR "${file} no longer has `${right}`; mend ${CMAKE_CURRENT_FUNCTION_LIST_FILE}")
  endif()
  string(REPLACE "${right}" "(::is_broken(\"${name}\") ? (${wrong}) : (${right}))" text
    "${text_of_${file}}")
  set(text_of_${file} "${text}" PARENT_SCOPE)
  if(NOT TEST "frsm: is caught with ${name}")
    add_test(NAME "frsm: is caught with ${name}" COMMAND frsm_broken 1 20000)
  endif()
  set_tests_properties("frsm: is caught with ${name}" PROPERTIES
    ENVIRONMENT "BROKEN=${name}" PASS_REGULAR_EXPRESSION "seed [0-9]+ is unsafe")
endfunction()

break_it("no prepare" proposer.cc "is_first_write(first.request, *key.state)" true)
break_it("no quench" proposer.cc
  "std::ranges::all_of(leader_term_.layout.voters, has_voted)" true)
break_it("reads without a lease" proposer.cc "leader_term_.has_lease()" true)
break_it("requests that never expire" proposer.cc
  "context_.clocks.fast() >= first.request.expires" false)
break_it("an answer before the sync" table.cc "durable_ == changes_ && waiting_.empty()" true)
break_it("a stale term heeded" acceptor.cc "term == state.promised && leader == state.leader" true)
break_it("a promise during a lease" acceptor.cc "context_.clocks.slow() < lease.until" false)
break_it("leases forgotten at a restart" acceptor.cc "!leader || leader == context.self.node" true)
break_it("a retry taken for a first try" cas.cc "request.in_doubt != Term()" false)
break_it("messages out of order" ordered_channels.cc
  "position <= std::tie(channel.incarnation, channel.received)"
  "frame.from.incarnation < channel.incarnation")
break_it("a scan that adopts nothing" leader_scan.cc
  "rank(other, theirs.sealed) > rank(ours, sealed)" false)
break_it("a purge before all replicas have the tombstone" purger.cc
  "replicator.ensure_replicated(*horizon_)" true)
break_it("a purge at once" purger.cc "context_.tuning.tombstone_grace" "Duration(1)")
break_it("new voters before the transfer" planner.cc
  "progress != nullptr && is_transfer_complete(range, *progress)" true)
# A voter that has never been sealed is ignored. Unless these three checks are taken out as well,
# the range would only stall, and lose nothing.
break_it("new voters before the transfer" leader_scan.cc "answer.sealed == Term()" false)
break_it("new voters before the transfer" proposer.cc "answer.accepted == Term()" false)
break_it("new voters before the transfer" lister.cc "answer.sealed == Term()" false)

# The copy is the whole protocol in one file, so that nothing is taken from its library.
set(text "bool is_broken(const char* name);\n")
get_property(protocol_files TARGET metastore_frsm PROPERTY SOURCES)
foreach(file IN LISTS protocol_files)
  if(file IN_LIST broken_files)
    string(APPEND text "${text_of_${file}}")
  else()
    string(APPEND text "#include \"metastore/frsm/${file}\"\n")
  endif()
endforeach()
set(copy ${CMAKE_CURRENT_BINARY_DIR}/broken_protocol.cc)
file(WRITE ${copy}.new "${text}")
file(COPY_FILE ${copy}.new ${copy} ONLY_IF_DIFFERENT)
add_executable(frsm_broken broken.cc ${copy})
target_compile_options(frsm_broken PRIVATE -O1)
target_link_libraries(frsm_broken PRIVATE frsm_main)
