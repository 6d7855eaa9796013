// The parsers that vdisk_fuzz_text fuzzes: those of text that users write, and of files that they
// import.
#include <memory>

#include "base/net/tcp.h"
#include "base/size.h"
#include "cli/framework/config.h"
#include "cli/images/image_format.h"
#include "cli/images/vhd_footer.h"
#include "cli/reports/disk_settings.h"
#include "tests/fuzz/memory_file.h"
#include "tests/fuzz/parsers.h"
#include "vdiskmap/names.h"

namespace vdisk::test {
namespace {

constexpr const char* kConfig = R"([[mirror]]
to = "ssh b"
disks = ["a", "b"]
every = 5
)";

Parser config(const char* name, const char* sample) {
  return plain(name, sample, [file = std::make_shared<MemoryFile>()](const std::string& text) {
    file->fill(text);
    return cli::read_config_file(file->path());
  });
}

bool parse_setting(const std::string& text) {
  const auto change = cli::parse_settings({text});
  if (change && change->schedule)
    VDISK_CHECK(cli::parse_settings({"schedule=" + vdiskmap::format_schedule(*change->schedule)}));
  return change.has_value();
}

}  // namespace

std::vector<Parser> all_parsers() {
  return {
      plain("size", "1234.50 GiB", parse_size),
      plain("time", "120m", parse_seconds),
      plain("name", "disk.1@snap-2", vdiskmap::Ref::parse),
      plain("address", "[::1]:7400", [](const auto& text) { return check_address(text, "it"); }),
      {"schedule", "schedule=1h:24,1d:7", parse_setting},
      {"limit", "bandwidth=100M", parse_setting},
      config("config of a node",
             "map-cache = '64M'\nlisten = 'a:1'\ninsecure = true\nstore = 's'\n"),
      config("config of a mirror", kConfig),
      {"image", "conectix" + std::string(510, '\2'),
       [](const std::string& head) {
         return cli::format_of(head).name == "vhd" && cli::VhdFooter::in(head);
       }},
  };
}

}  // namespace vdisk::test
