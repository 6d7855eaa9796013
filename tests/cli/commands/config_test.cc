// What the config file sets, and how mistakes in it are reported.
#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

TEST_CASE_METHOD(Sandbox, "config: it gives the store and settings, however it was saved") {
  const std::string file = path("vdisk.toml");
  spit(file,
       "\xEF\xBB\xBF# Mine\r\nstore = 'there'\r\npatience = 7\r\nmap-cache = \"1 GB\"\r\n"
       "[[mirror]]\r\nto = 'ssh b vdisk'\r\ndisks = ['d']\r\n");
  run_ok({vdisk_program(), "--config", file, "create", "d", "1M"});
  CHECK(fs::exists(path("there/vdisk-store")));
  CHECK(json({"--config", file, "config"}, "/store") == "\"" + store + "\"");
  CHECK(json({"--config", file, "config"}, "/patience") == "\"7\"");
  CHECK(json({"--config", file, "config"}, "/mirror/0/to") == "\"ssh b vdisk\"");

  // The packaged example file is still accepted with all of its keys uncommented.
  spit(file, run_ok({"sed", "s/^#\\([a-z[]\\)/\\1/", VDISK_SOURCE_DIR "/packaging/vdisk.toml"}));
  CHECK(json({"--config", file, "config"}, "/mirror/0/every") == "\"5m\"");
}

TEST_CASE_METHOD(Sandbox, "config: what is unknown or wrong is named, with its line") {
  const auto [text, complaint] = GENERATE(table<std::string, std::string>({
      {"\nmap_cache = '1G'", "line 2: 'map_cache': there is no such key"},
      {"\n\nmap-cache = 'lots'", "line 3: 'map-cache': 'lots' is not a size"},
      {"patience = 1.5", "line 1: 'patience'"},
      {"metrics = '9469'", "line 1: 'metrics'"},
      {"\nmap-cache = 64M", "line 2"},
      {"[server]\nlisten = ':1'", "line 1: 'server'"},
      {"[[mirror]]\nto = 'x'\ndisks = ['a']\nevry = 5", "line 4: 'evry'"},
      {"\n[[mirror]]\ndisks = ['a']", "line 2: 'mirror': no command"},
      {std::string("\xFF\xFEs\0t\0", 6), "UTF-8"},
  }));
  spit(path("vdisk.toml"), text);
  refuses({"--config", path("vdisk.toml"), "serve"}, 2, complaint);
  CHECK(!fs::exists(store));
}

}  // namespace
}  // namespace vdisk::test
