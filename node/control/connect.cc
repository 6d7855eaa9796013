#include "node/control/connect.h"

#include <chrono>

#include "base/clock.h"
#include "base/text.h"
#include "node/control/control_client.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kPoll = 2ms;

Failure unanswered(const StoreFolder& folder) {
  const auto holder = folder.holder();
  const bool lacks_socket = ::access(folder.short_path(kControlSocket).c_str(), W_OK) != 0;
  return fail(Code::kBusy, "cannot reach store {}{}: {}", quote(folder.path()),
              lacks_socket ? fmt::format(", whose {} is missing or closed", kControlSocket) : "",
              holder ? holder->explain_silence()
                     : "it is held by a process that does not answer; lslocks shows which");
}

}  // namespace

Result<std::unique_ptr<Connection>> Connection::open(const std::string& path, Role role,
                                                     const Options& options, Patience patience) {
  StoreFolder folder = VDISK_TRY(StoreFolder::open(path, options.create));
  std::unique_ptr<Connection> self(new Connection(std::move(folder)));
  // A holder may not answer for a while: it may be a short command, or be starting or leaving.
  const Clock& clock = Clock::system();
  const auto start = clock.now();
  auto last_seen_running = start;
  while (clock.now() - start < patience.silent) {
    // A server that is starting gets the store first. It may have clients already, and this command
    // may be waiting for one of them.
    auto lock = self->folder_.has_server() ? fail(Code::kBusy, "") : self->folder_.try_hold();
    if (!lock.is(Code::kBusy)) {
      StoreLock held = VDISK_TRY(std::move(lock));
      self->holder_ = VDISK_TRY(Holder::start(self->folder_, std::move(held), role, options));
      return self;
    }
    if (auto session = open_session(self->folder_,
                                    role == Role::kMount ? KeepHolder::kNo : KeepHolder::kYes)) {
      self->session_ = std::move(*session);
      if (role != Role::kMount) self->watch_holder(options.log);
      return self;
    }
    // If a mount gave up, its open files would fail. So a mount waits as long for a stopped holder
    // as for a running one.
    if (const auto holder = self->folder_.holder();
        role == Role::kMount || !holder || !holder->is_stopped())
      last_seen_running = clock.now();
    if (clock.now() - last_seen_running >= patience.stopped) break;
    clock.sleep(kPoll);
  }
  return unanswered(self->folder_);
}

// Tells the user once the holder has been stopped for three seconds. The command does not give up,
// because a call that it has sent may still take effect.
void Connection::watch_holder(const Log& log) {
  watcher_.emplace(1s, [this, log, seconds_stopped = 0]() mutable {
    const auto holder = folder_.holder();
    seconds_stopped = holder && holder->is_stopped() ? seconds_stopped + 1 : 0;
    if (seconds_stopped == 3)
      log(fmt::format("waiting for store {}: {}", quote(folder_.path()),
                      holder->explain_silence()));
  });
}

Result<StoreLock> wait_to_hold(const StoreFolder& folder, const Log& log) {
  const Clock& clock = Clock::system();
  const auto tell_at = clock.now() + 2s;
  for (bool told = false;; clock.sleep(kPoll)) {
    auto lock = folder.try_hold();
    if (!lock.is(Code::kBusy)) return lock;
    if (clock.now() > tell_at && !std::exchange(told, true)) {
      log("waiting for the command that holds the store to end; 'vdisk status' gives its pid");
    }
  }
}

}  // namespace vdisk::node
