// What the commands that make a pass over the whole store share, such as df, gc and scrub.
#pragma once

#include "cli/framework/connect.h"
#include "cli/reports/progress.h"

namespace vdisk::cli {

// Returns `pass(control, pace)`, and shows its progress under `label` meanwhile. Like with_store(),
// it releases the store before it returns.
template <typename Pass>
auto run_pass(const Config& config, const char* label, const Pass& pass)
    -> std::invoke_result_t<Pass, node::Control&, const blockdev::Pace&> {
  const auto store = VDISK_TRY(connect(config, node::Role::kLong));
  Progress progress(label);
  uint64_t done = 0;
  return pass(store->control(), [&](uint64_t bytes, bool /*may_wait*/) {
    progress.update(done += bytes, std::nullopt);
    return Status();
  });
}

// Prints the report of gc or dedup, after a warning for each thing that the pass skipped.
Status print_pass(const blockdev::PassReport& report, bool json);

}  // namespace vdisk::cli
