// Runs another program as a child process.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

// The program is run without a shell. It is killed when this object is destroyed, or when the
// thread that started it ends.
class Child {
 public:
  // The descriptors that the child gets. A negative one gives it /dev/null.
  struct Streams {
    int in = -1;
    int out = -1;
    int errors = -1;  // If negative, standard error is kept for wait() and last_error_line().
    int fd3 = -1;     // Becomes descriptor 3.
    bool listening = false;  // Announces descriptor 3 as systemd's socket activation does.
  };

  static Result<std::unique_ptr<Child>> start(const std::vector<std::string>& command,
                                              Streams streams);
  // Connects the child's standard output to a pipe, whose reading end goes to `output`.
  static Result<std::unique_ptr<Child>> start(const std::vector<std::string>& command,
                                              Streams streams, UniqueFd& output);
  Child(const Child&) = delete;
  ~Child();

  // Waits at most `time` for the child to end, and returns whether it is still running.
  bool is_running_after(std::chrono::milliseconds time) const;
  // Waits for the child, and returns its exit status, or 128 plus the signal that killed it.
  int exit_code();
  // Waits for the child. Unless it exits with 0, this fails with the first line of its standard
  // error.
  Status wait();
  // The last line of the child's standard error, or an empty string.
  std::string last_error_line() const;

 private:
  explicit Child(std::string program) : program_(std::move(program)) {}

  const std::string program_;
  UniqueFd errors_;
  pid_t pid_ = -1;
  std::optional<int> exit_code_;
};

}  // namespace vdisk::inline base
