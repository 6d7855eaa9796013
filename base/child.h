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

// Another program, run with no shell. It outlives neither this object nor the thread that
// started it.
class Child {
 public:
  // Descriptors for it to have; negative for none.
  struct Streams {
    int in = -1;
    int out = -1;
    int errors = -1;         // Without it, standard error is kept for wait() and last_words().
    int third = -1;          // Becomes 3.
    bool listening = false;  // Announces `third` as systemd does a socket.
  };

  static Result<std::unique_ptr<Child>> start(const std::vector<std::string>& command,
                                              Streams streams);
  // Also gives the reading end of a pipe that is its output.
  static Result<std::unique_ptr<Child>> start(const std::vector<std::string>& command,
                                              Streams streams, UniqueFd& output);
  Child(const Child&) = delete;
  ~Child();

  // Waits for its end, for that long at most.
  bool outlasts(std::chrono::milliseconds time) const;
  // Its exit status, or 128 plus the signal.
  int exit_code();
  // Fails, with the first line of its standard error, unless it exits with 0.
  Status wait();
  // The last line of its standard error, if any.
  std::string last_words() const;

 private:
  explicit Child(std::string program) : program_(std::move(program)) {}

  const std::string program_;
  UniqueFd errors_;
  pid_t pid_ = -1;
  std::optional<int> exit_code_;
};

}  // namespace vdisk::inline base
