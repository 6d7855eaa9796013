#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/reports/report.h"
#include "node/store/salvage.h"

namespace vdisk::cli {

Status salvage(const Arguments& arguments) {
  const auto kept = VDISK_TRY(node::salvage_store(arguments.store, arguments.force));
  if (kept.empty()) return print("The store opens as it is, so there is nothing to salvage.\n");
  std::string text =
      "The store now opens at what is left of its metadata. Later disks, snapshots and\n"
      "writes are missing, even flushed ones, so check each guest's data; 'vdisk scrub'\n"
      "says only what can be read. These folders keep the store as it was, and hold its\n"
      "space until you remove them:\n";
  for (const std::string& folder : kept) text += fmt::format("  {}\n", one_line(folder));
  return print(text);
}

}  // namespace vdisk::cli
