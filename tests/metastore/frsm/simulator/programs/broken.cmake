# frsm_broken is the simulator on a copy of the protocol in which the environment variable BROKEN
# takes out one guard. Each test passes only if the simulator then finds a history that is wrong.

set(broken_files "")

# In `file`, `wrong` stands in for `right` whenever BROKEN is `name`. Both are expressions.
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
break_it("no quench" proposer.cc "std::ranges::all_of(reign_.layout.voters, has_voted)" true)
break_it("reads without a lease" proposer.cc "reign_.has_lease()" true)
break_it("requests that never expire" proposer.cc
  "context_.clocks.fast() >= first.request.expires" false)
break_it("an answer before the sync" table.cc "durable_ == changes_ && waiting_.empty()" true)
break_it("a stale term heeded" replica.cc "term == state.promised && leader == state.leader" true)
break_it("a promise during a lease" replica.cc "context_.clocks.slow() < lease.until" false)
break_it("leases forgotten at a restart" replica.cc "!leader || leader == context.self.node" true)
break_it("a retry taken for a first try" judge.cc "request.in_doubt != Term()" false)
break_it("messages out of order" links.cc
  "std::tie(frame.from.life, frame.sequence) <= std::tie(link.life, link.received)"
  "frame.from.life < link.life")
break_it("a scan that adopts nothing" gatherer.cc
  "rank(other, theirs.sealed) > rank(ours, sealed)" false)
break_it("a purge before all replicas have the tombstone" purger.cc
  "spreader.ensure_passed(*horizon_)" true)
break_it("a purge at once" purger.cc "context_.tuning.linger" "Duration(1)")
break_it("new voters before the transfer" planner.cc
  "progress != nullptr && has_arrived(range, *progress)" true)
# A blank voter abstains, so without these three the range would only stall.
break_it("new voters before the transfer" gatherer.cc "answer.sealed == Term()" false)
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
