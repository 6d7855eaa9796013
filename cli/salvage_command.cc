#include "base/text.h"
#include "cli/commands.h"
#include "cli/report.h"
#include "node/salvage.h"

namespace vdisk::cli {

Status salvage(const Arguments& arguments) {
  const auto kept = VDISK_TRY(node::salvage_store(arguments.store, arguments.force));
  if (kept.empty()) return print("The store opens as it is, so there is nothing to salvage.\n");
  std::string text =
      "The store now opens at what is left of its metadata; later changes are missing.\n"
      "Run 'vdisk scrub' to see what can be read. These folders keep the store as it was,\n"
      "and hold its space until you remove them:\n";
  for (const std::string& folder : kept) text += fmt::format("  {}\n", one_line(folder));
  return print(text);
}

}  // namespace vdisk::cli
