#include "blockdev/cluster/owner_server.h"

#include "base/checksum.h"
#include "base/text.h"

namespace vdisk::blockdev {
namespace {

using namespace std::chrono_literals;
using Kind = calls::Forward::Kind;
using vdiskmap::DiskId;

constexpr auto kWindow = 1s;
// A disk moves to a node that has made at least this many requests in a window, if they are also at
// least four fifths of all the disk's requests.
constexpr uint64_t kFewestToMove = 8;

Result<calls::Forwarded> perform(Device& disk, const calls::Forward& request,
                                 std::string_view body) {
  calls::Forwarded done;
  if (request.kind == Kind::kRead) {
    if (request.length > PeerRequest::kLargest / 2)
      return fail(Code::kInvalid, "a forwarded read is too large");
    done.bytes.resize(request.length);
    VDISK_TRY(disk.read(request.offset, done.bytes));
  }
  if (request.kind == Kind::kWrite) {
    if (checksum(body) != request.checksum)
      return fail(Code::kUnavailable, "a write was damaged on its way");
    VDISK_TRY(disk.write(request.offset, body));
  }
  if (request.kind == Kind::kZero) VDISK_TRY(disk.zero(request.offset, request.length));
  if (request.kind == Kind::kFlush) VDISK_TRY(disk.flush());
  if (request.kind == Kind::kRanges)
    done.ranges = VDISK_TRY(disk.ranges(request.offset, request.length));
  if (request.kind == Kind::kPrefetch) VDISK_TRY(disk.prefetch(request.offset, request.length));
  done.size = disk.size();
  done.checksum = checksum(done.bytes);
  return done;
}

}  // namespace

void OwnerServer::add_handlers(RpcHandlers& handlers, OpenDisks& open,
                               std::function<void(DiskId)> drop_handle) {
  open_ = &open;
  drop_handle_ = std::move(drop_handle);
  handlers.add<calls::Locate>(
      [this](NodeId, const auto& request, auto) { return open_->epoch_of(request.disk); });
  handlers.add<calls::HandOver>(
      [this](NodeId from, const auto& request, auto) { return hand_over(from, request.disk); });
  handlers.add<calls::Forward>(
      [this](NodeId from, const auto& request, auto body) { return serve(from, request, body); });
}

Status OwnerServer::hand_over(NodeId to, DiskId disk) {
  {
    // Clients go on during this checkpoint. They wait only for the one that closes the disk, which
    // then has little left to do.
    const auto handle = open_->handle_if_open(disk);
    if (!handle) return fail(Code::kBusy, "the disk is changing hands");
    VDISK_TRY(handle->disk_if_open()->checkpoint());
  }
  return open_->hand_over(disk, to, [&] { drop_handle_(disk); });
}

Result<bool> OwnerServer::admit(NodeId from, const calls::Forward& request, uint64_t own_requests) {
  MutexLock lock(mutex_);
  Traffic& traffic = traffic_[request.disk];
  Sender& sender = traffic.senders[from];
  if (request.session > sender.session) {
    request_ended_.wait(lock,
                        [&] { return sender.under_way == 0 || sender.session >= request.session; });
    sender.session = std::max(sender.session, request.session);
  }
  if (request.session < sender.session)
    return fail(Code::kUnavailable, "the request is of an old session");
  ++sender.under_way;
  ++sender.requests;

  if (const auto now = clock_.since_boot(); now >= traffic.window_began + kWindow) {
    uint64_t all =
        own_requests - std::min(own_requests, std::exchange(traffic.own_before, own_requests));
    for (const auto& [node, one] : traffic.senders) all += one.requests;
    traffic.window_began = now;
    traffic.busiest = {};
    for (auto& [node, one] : traffic.senders) {
      if (one.requests >= kFewestToMove && 5 * one.requests >= 4 * all) traffic.busiest = node;
      one.requests = 0;
    }
  }
  return traffic.busiest == from;
}

Result<calls::Forwarded> OwnerServer::serve(NodeId from, const calls::Forward& request,
                                            std::string_view body) {
  const auto handle = open_->handle_if_open(request.disk);
  Disk* const disk = handle ? handle->disk_if_open() : nullptr;
  if (disk == nullptr || disk->epoch() != request.epoch)
    return fail(Code::kConflict, "it no longer has the disk");
  const bool should_move = VDISK_TRY(admit(from, request, disk->own_requests()));
  auto done = perform(*disk, request, body);
  if (done) done->should_move = should_move;
  // This node has lost the disk, but the caller's clients have not. kConflict makes the caller's
  // Router look for the new owner.
  if (done.is(Code::kFenced)) done.error().code = Code::kConflict;
  const MutexLock lock(mutex_);
  if (--traffic_.at(request.disk).senders.at(from).under_way == 0) request_ended_.notify_all();
  return done;
}

// The sessions can be forgotten too: a disk that is opened again has a new epoch, so serve()
// refuses the requests from before.
void OwnerServer::forget_closed_disks() {
  const MutexLock lock(mutex_);
  std::erase_if(traffic_, [&](const auto& entry) { return !open_->is_in_use(entry.first); });
}

}  // namespace vdisk::blockdev
