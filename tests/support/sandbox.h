// A temporary folder with a store in it, which a test drives through the real vdisk program. For a
// store inside the test's own process, see store_fixture.h.
#pragma once

#include <csignal>
#include <memory>
#include <string>

#include "tests/support/process.h"

namespace vdisk::test {

// The paths of the program and the nbdkit plugin that were built with this test program.
std::string vdisk_program();
std::string plugin_path();

// These read and write a whole file, and throw on failure.
std::string slurp(const std::string& path);
void spit(const std::string& path, std::string_view bytes);
// The bytes that a file, or a folder and all below it, takes on its file system.
uint64_t space_used(const std::string& path);

// Returns `available`. If that is false, the test is marked as skipped for lack of `what`, and the
// caller must return. In CI, where every test must run, the test fails instead.
bool available_or_skip(bool available, const std::string& what);
// Like available_or_skip(), for a test that reads and writes a device such as /dev/fuse.
bool can_use(const std::string& device);
bool can_use_as_root(const std::string& device);

// Returns an image with random data in its first eighth and its last 777 bytes, and zeroes between.
std::string patchy_image(uint64_t size);

class Sandbox {
 public:
  Sandbox();
  Sandbox(const Sandbox&) = delete;
  ~Sandbox();

  std::string path(const std::string& name) const { return folder_ + "/" + name; }
  std::string socket() const { return store + "/nbd.sock"; }
  // The NBD URI of a disk or snapshot, at the store's Unix socket.
  std::string uri(const std::string& ref) const;

  // The whole command line that runs vdisk on this store with those arguments.
  Words command(const Words& arguments) const;
  // Runs vdisk on this store, and returns the outcome even if it is a failure.
  Outcome vdisk(const Words& arguments, std::string_view input = "") const;
  // Runs vdisk on this store and returns its output. Throws unless it exits with 0.
  std::string ok(const Words& arguments, std::string_view input = "") const;
  // Runs vdisk, and checks that it exits with `code` and prints only one line, an error that
  // includes `part`.
  void refuses(const Words& arguments, int code, std::string_view part) const;
  // Runs vdisk with --json, and returns the value at a JSON pointer such as "/allocated". The value
  // is JSON text, so a string keeps its quotes.
  std::string json(const Words& arguments, const std::string& pointer) const;
  uint64_t number(const Words& arguments, const std::string& pointer) const {
    return std::stoull(json(arguments, pointer));
  }
  Words disk_names() const;
  std::string content(const std::string& ref) const { return ok({"export", ref, "-"}); }

  // The version in the store's label, which is 1 as long as release 0.1.0 may open the store.
  uint64_t label_version() const;

  // Starts 'vdisk serve' with those options, and returns once it serves.
  Process& serve(const Words& options = {});
  Outcome stop_server(int signal = SIGTERM);
  // Whether a server accepts connections at socket(). Thread-safe.
  bool is_served() const;

  // The path of the store's folder.
  std::string store;
  std::string program = vdisk_program();  // The vdisk that runs the commands and the server.
  Words prefix;  // Goes before each vdisk command line, such as {"env", "no_proxy=*"}.

 private:
  std::string folder_;
  std::unique_ptr<Process> server_;
};

}  // namespace vdisk::test
