#include "node/connect.h"

#include <chrono>
#include <thread>

#include "base/text.h"
#include "node/control_client.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

constexpr auto kPoll = 2ms;
constexpr auto kPatience = 60s;

}  // namespace

Result<std::unique_ptr<Connection>> Connection::open(const std::string& path, Role role,
                                                     const Options& options) {
  StoreFolder folder = VDISK_TRY(StoreFolder::open(path, options.create));
  std::unique_ptr<Connection> self(new Connection(std::move(folder)));
  // The holder may be a short command, or one that is starting or leaving.
  for (const auto start = steady_clock::now(); steady_clock::now() - start < kPatience;) {
    // A starting server goes first: it has clients already, and this command may be waiting on one.
    auto lock = self->folder_.has_server() ? fail(Code::kBusy, "") : self->folder_.try_hold();
    if (!lock.is(Code::kBusy)) {
      StoreLock held = VDISK_TRY(std::move(lock));
      self->holder_ = VDISK_TRY(Holder::start(self->folder_, std::move(held), role, options));
      return self;
    }
    if (auto session =
            open_session(self->folder_, role == Role::kMount ? Hold::kNobody : Hold::kHolder)) {
      self->session_ = std::move(*session);
      return self;
    }
    std::this_thread::sleep_for(kPoll);
  }
  return fail(Code::kBusy,
              "store {} is held by a process that does not answer; find it with lslocks, and "
              "resume or end it",
              quote(self->folder_.path()));
}

Result<StoreLock> wait_to_hold(const StoreFolder& folder, const Log& log) {
  const auto tell_at = steady_clock::now() + 2s;
  for (bool told = false;; std::this_thread::sleep_for(kPoll)) {
    auto lock = folder.try_hold();
    if (!lock.is(Code::kBusy)) return lock;
    if (steady_clock::now() > tell_at && !std::exchange(told, true)) {
      log("waiting for the command that holds the store to end; 'vdisk status' gives its pid");
    }
  }
}

}  // namespace vdisk::node
