#include "cli/framework/space_pass.h"

#include "cli/reports/report.h"

namespace vdisk::cli {

Status print_pass(const blockdev::PassReport& report, bool json) {
  for (const Error& line : report.skipped) warn(line.message);
  return print(render_pass(report, json));
}

}  // namespace vdisk::cli
