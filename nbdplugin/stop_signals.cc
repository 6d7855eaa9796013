#include "nbdplugin/stop_signals.h"

#include <semaphore.h>

#include <cerrno>
#include <csignal>
#include <thread>

namespace vdisk::nbdplugin {
namespace {

// The semaphore is a static because a signal handler has no argument that could carry it.
sem_t& signalled() {
  static sem_t semaphore;
  return semaphore;
}

void handle(int /*signal*/) {
  const int saved = errno;
  ::sem_post(&signalled());
  errno = saved;
}

}  // namespace

Status on_stop_signal(std::function<void()> stop) {
  ::sem_init(&signalled(), 0, 0);
  struct sigaction action{};
  action.sa_handler = handle;
  action.sa_flags = SA_RESTART;
  for (const int signal : {SIGTERM, SIGINT, SIGQUIT, SIGHUP}) {
    if (::sigaction(signal, &action, nullptr) != 0) return fail_errno(errno, "sigaction");
  }
  std::thread([stop = std::move(stop)] {
    while (::sem_wait(&signalled()) != 0) {
    }
    stop();
  }).detach();
  return {};
}

}  // namespace vdisk::nbdplugin
