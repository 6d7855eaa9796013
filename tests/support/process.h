#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/unique_fd.h"

namespace vdisk::test {

using Words = std::vector<std::string>;

Words operator+(Words first, const Words& second);

// Throws, naming `what`, if the condition does not come true within two minutes.
void wait_until(std::string_view what, const std::function<bool()>& condition);

size_t count_of(const std::string& text, std::string_view part);

struct Outcome {
  int code = 0;  // The exit status, or 128 plus the signal.
  std::string out;
  std::string err;
};

// A child, which does not outlive this object or the thread that made it.
class Process {
 public:
  explicit Process(const Words& command);
  Process(const Process&) = delete;
  ~Process();

  pid_t pid() const { return pid_; }
  // To its standard input. False if it has stopped reading.
  bool feed(std::string_view bytes);
  std::string out() const;
  std::string err() const;
  bool running();
  // Closes its standard input, and waits.
  Outcome wait();
  Outcome stop(int signal);
  // Returns once all its threads have stopped.
  void pause() const;
  void resume() const;

 private:
  UniqueFd in_;
  UniqueFd out_;
  UniqueFd err_;
  pid_t pid_ = -1;
  std::optional<int> code_;
};

Outcome run(const Words& command, std::string_view input = "");
// Returns its output; throws unless it exits with 0.
std::string run_ok(const Words& command, std::string_view input = "");

}  // namespace vdisk::test
