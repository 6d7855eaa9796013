#include "base/parent_death_signal.h"

#include <fmt/core.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <sstream>

namespace vdisk::inline base {
namespace {

sigset_t only_sigterm() {
  sigset_t set;
  ::sigemptyset(&set);
  ::sigaddset(&set, SIGTERM);
  return set;
}

}  // namespace

std::string save_parent_death_signal() {
  const sigset_t term = only_sigterm();
  ::pthread_sigmask(SIG_BLOCK, &term, nullptr);
  int signal = 0;
  ::prctl(PR_GET_PDEATHSIG, &signal);
  return fmt::format("{} {}", ::getppid(), signal);
}

void restore_parent_death_signal(const std::string& note) {
  pid_t parent = 0;
  int signal = 0;
  std::istringstream(note) >> parent >> signal;
  ::prctl(PR_SET_PDEATHSIG, signal);
  const sigset_t term = only_sigterm();
  const timespec no_wait{};
  if (signal == 0 && ::getppid() != parent) ::sigtimedwait(&term, nullptr, &no_wait);
  ::pthread_sigmask(SIG_UNBLOCK, &term, nullptr);
}

}  // namespace vdisk::inline base
