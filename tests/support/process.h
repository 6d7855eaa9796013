// Runs child processes, captures their output, and waits for conditions.
#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/unique_fd.h"

namespace vdisk::test {

// A command line or a part of one. Parts are joined with +.
using Words = std::vector<std::string>;

Words operator+(Words first, const Words& second);

// Polls `condition` until it is true. After two minutes it throws an error that names `what`.
void wait_until(std::string_view what, const std::function<bool()>& condition);

// The number of times that `part` occurs in `text`.
size_t count_of(const std::string& text, std::string_view part);

struct Outcome {
  int code = 0;  // The exit status, or 128 plus the signal.
  std::string out;
  std::string err;
};

// A child process. It is killed when this object is destroyed, or when the thread that made it
// ends.
class Process {
 public:
  explicit Process(const Words& command);
  Process(const Process&) = delete;
  ~Process();

  pid_t pid() const { return pid_; }
  // Writes to the child's standard input. Returns false if the child has closed it.
  bool feed(std::string_view bytes);
  // Everything that the child has written so far to its standard output, or to its standard error.
  std::string out() const;
  std::string err() const;
  bool running();
  // Closes the child's standard input, and waits for the child to exit.
  Outcome wait();
  // Sends the signal, and waits for the child to exit.
  Outcome stop(int signal);
  // Sends SIGSTOP, and returns once all the child's threads have stopped.
  void pause() const;
  void resume() const;

 private:
  UniqueFd in_;
  UniqueFd out_;
  UniqueFd err_;
  pid_t pid_ = -1;
  std::optional<int> code_;
};

// Runs a command to its end, with `input` as its standard input.
Outcome run(const Words& command, std::string_view input = "");
// Like run(), but returns the standard output, and throws unless the command exits with 0.
std::string run_ok(const Words& command, std::string_view input = "");

}  // namespace vdisk::test
