// A temporary folder with a store in it, driven through the real command.
#pragma once

#include <csignal>
#include <memory>
#include <string>

#include "tests/support/process.h"

namespace vdisk::test {

std::string vdisk_program();
std::string plugin_path();

std::string slurp(const std::string& path);
void spit(const std::string& path, std::string_view bytes);
// The bytes that a file, or a folder and all below it, takes on its file system.
uint64_t space_used(const std::string& path);

// Whether a test that needs `what` can run. If not it is skipped, or in CI it fails.
bool has(bool available, const std::string& what);
bool can_use(const std::string& device);
bool can_use_as_root(const std::string& device);

// Data, zeroes and data again.
std::string patchy_image(uint64_t size);

class Sandbox {
 public:
  Sandbox();
  Sandbox(const Sandbox&) = delete;
  ~Sandbox();

  std::string path(const std::string& name) const { return folder_ + "/" + name; }
  std::string socket() const { return store + "/nbd.sock"; }
  std::string uri(const std::string& ref) const;

  Words command(const Words& arguments) const;
  Outcome vdisk(const Words& arguments, std::string_view input = "") const;
  std::string ok(const Words& arguments, std::string_view input = "") const;
  // Checks for that exit status and one line of error that mentions `part`.
  void refuses(const Words& arguments, int code, std::string_view part) const;
  // The value at a JSON pointer in the command's --json output, as JSON.
  std::string json(const Words& arguments, const std::string& pointer) const;
  uint64_t number(const Words& arguments, const std::string& pointer) const {
    return std::stoull(json(arguments, pointer));
  }
  Words disk_names() const;
  std::string content(const std::string& ref) const { return ok({"export", ref, "-"}); }

  // Returns once it serves.
  Process& serve(const Words& options = {});
  Outcome stop_server(int signal = SIGTERM);
  // Whether a server answers at its socket. Thread-safe.
  bool is_served() const;

  std::string store;
  Words prefix;  // What the command is run with.

 private:
  std::string folder_;
  std::unique_ptr<Process> server_;
};

}  // namespace vdisk::test
