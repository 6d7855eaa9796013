add_library(frsm_main OBJECT main.cc)
target_link_libraries(frsm_main PUBLIC tests_metastore_frsm_simulator)
add_executable(frsm_sim)
target_link_libraries(frsm_sim PRIVATE frsm_main)
add_test(NAME "frsm: seeds 1 to 1000" COMMAND frsm_sim 1 1000)
add_test(NAME "frsm: seeds 1001 to 2000" COMMAND frsm_sim 1001 2000)
add_test(NAME "frsm: a seed replays exactly"
  COMMAND sh -c "one=$(\"$0\" 1 50) && two=$(\"$0\" 1 50) && [ \"$one\" = \"$two\" ]" $<TARGET_FILE:frsm_sim>)
set_tests_properties("frsm: a seed replays exactly" PROPERTIES LABELS main)

include(broken.cmake)

set(check_model ${PROJECT_SOURCE_DIR}/scripts/check-model)
add_test(NAME "frsm model: two terms and four changes" COMMAND ${check_model} 2 4)
add_test(NAME "frsm model: three terms and one change" COMMAND ${check_model} 3 1)
foreach(flaw "2;2;NO_PREPARE" "3;1;NO_QUENCH" "2;1;NO_LEASE" "2;2;EARLY_PURGE")
  list(GET flaw 2 name)
  add_test(NAME "frsm model: is caught with ${name}" COMMAND ${check_model} ${flaw})
  set_tests_properties("frsm model: is caught with ${name}" PROPERTIES
    PASS_REGULAR_EXPRESSION "assertion violated")
endforeach()
