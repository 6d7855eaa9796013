// The table of control calls. The in-process path, the gRPC client and the gRPC server all follow
// from it. To add a call, add its rpc to control.proto, its member to Control, and a row here.
#include <unistd.h>

#include "node/backup/transfer.h"
#include "node/control/calls_internal.h"
#include "node/control/control_wire_internal.h"
#include "node/control/rpc_kinds_internal.h"
#include "node/control/streaming_calls_internal.h"

// The Codec for a value that travels as it is, in the message's field of that name.
#define VDISK_WIRE(name)                                                      \
  (Codec{[](auto& message, const auto& value) { message.set_##name(value); }, \
         [](const auto& message) { return message.name(); }})

namespace vdisk::node {
namespace {

// The codecs for values that need converting. control_wire_internal.h has the long conversions.

constexpr Codec kStatusCodec{[](wire::StoreStatus& reply, const StoreStatus& status) {
                               reply = to_wire(status);
                               reply.set_pid(::getpid());
                             },
                             [](const wire::StoreStatus& reply) { return from_wire(reply); }};

constexpr Codec kActivityCodec{
    [](wire::ActivityReport& reply, std::span<const blockdev::Activity> disks) {
      reply = to_wire(disks);
    },
    [](const wire::ActivityReport& reply) { return from_wire(reply); }};

constexpr Codec kStandingCodec{
    [](wire::SetStandingRequest& request, metastore::frsm::MemberState standing) {
      request.set_standing(static_cast<wire::Standing>(standing));
    },
    [](const wire::SetStandingRequest& request) {
      return static_cast<metastore::frsm::MemberState>(request.standing());
    }};

// A newer client may ask for a standing that this release does not have.
grpc::Status check_standing(const wire::SetStandingRequest& request) {
  if (wire::Standing_IsValid(request.standing())) return grpc::Status::OK;
  return {grpc::UNIMPLEMENTED, "no such standing"};
}

constexpr Codec kNodeIdCodec{
    [](wire::SetStandingReply& reply, NodeId node) { reply.set_node(node.value); },
    [](const wire::SetStandingReply& reply) { return NodeId{reply.node()}; }};

constexpr Codec kTargetCodec{[](wire::StatRequest& request, const blockdev::Target& target) {
                               if (const auto* ref = std::get_if<std::string>(&target))
                                 request.set_ref(*ref);
                               if (const auto* id = std::get_if<blockdev::ImageId>(&target))
                                 *request.mutable_id() = to_wire(*id);
                             },
                             [](const wire::StatRequest& request) -> blockdev::Target {
                               if (request.has_id()) return from_wire(request.id());
                               return request.ref();
                             }};

constexpr Codec kInfoCodec{[](wire::InfoBatch& reply, const blockdev::Info& info) {
                             reply = to_wire(std::span(&info, 1)).front();
                           },
                           [](const wire::InfoBatch& reply) {
                             std::vector<blockdev::Info> infos;
                             add_from_wire(reply, infos);
                             return only_info(std::move(infos));
                           }};

constexpr Codec kRefsCodec{[](wire::SnapshotRequest& request, std::span<const std::string> refs) {
                             for (const std::string& ref : refs) request.add_refs(ref);
                           },
                           [](const wire::SnapshotRequest& request) {
                             return std::vector<std::string>(request.refs().begin(),
                                                             request.refs().end());
                           }};

constexpr Codec kSettingsCodec{
    [](wire::SetRequest& request, const vdiskmap::SettingsChange& change) {
      set_change(request, change);
    },
    [](const wire::SetRequest& request) { return from_wire(request); }};

constexpr auto kPutReport = [](wire::PassNews& news, const auto& report) {
  news = to_wire(report);
};
constexpr Codec kPassCodec{kPutReport,
                           [](const wire::PassNews& news) { return from_wire(news.pass()); }};
constexpr Codec kScrubCodec{kPutReport,
                            [](const wire::PassNews& news) { return from_wire(news.scrub()); }};
constexpr Codec kUsageCodec{kPutReport,
                            [](const wire::PassNews& news) { return from_wire(news.usage()); }};

constexpr Codec kUpgradeCodec{
    [](wire::PassNews& news, vdiskmap::Format before) {
      news.set_upgraded_from(static_cast<wire::Format>(before));
    },
    [](const wire::PassNews& news) { return static_cast<vdiskmap::Format>(news.upgraded_from()); }};

// A row has three parts:
// 1. The member of Control.
// 2. How the call travels: the kind of RPC (see rpc_kinds_internal.h), its messages and its name in
//    control.proto, and a Codec for each of the member's arguments and for its result.
// 3. What the process that holds the store does.
template <typename Row>
void for_each_call(const Row& row) {
  using Name = const std::string&;
  using Pace = const blockdev::Pace&;

  // The node and its cluster.
  row(&Control::status, unary<wire::Empty, wire::StoreStatus>("GetStatus").returning(kStatusCodec),
      &HeldStore::status);
  row(&Control::activity,
      unary<wire::Empty, wire::ActivityReport>("GetActivity").returning(kActivityCodec),
      [](HeldStore& store) { return store.disks.traffic.activity(); });
  row(&Control::add_drive, unary<wire::DriveRequest>("AddDrive", VDISK_WIRE(folder)),
      [](HeldStore& store, Name folder) { return store.node.add_drive(folder); });
  row(&Control::remove_drive, unary<wire::DriveRequest>("RemoveDrive", VDISK_WIRE(folder)),
      [](HeldStore& store, Name folder) { return store.node.remove_drive(folder); });
  row(&Control::set_standing,
      unary<wire::SetStandingRequest, wire::SetStandingReply>("SetStanding", VDISK_WIRE(node),
                                                              kStandingCodec, VDISK_WIRE(force))
          .checked_by(check_standing)
          .returning(kNodeIdCodec),
      [](HeldStore& store, Name node, metastore::frsm::MemberState standing, bool force) {
        return store.node.set_standing(node, standing, force);
      });
  row(&Control::restore_layout,
      unary<wire::RestoreLayoutRequest>("RestoreLayout", VDISK_WIRE(force)),
      [](HeldStore& store, bool force) { return store.node.restore_layout(force); });

  // Disks and snapshots.
  row(&Control::list, StreamingRpc{"List", request_list, serve_list},
      [](HeldStore& store) { return store.disks.reports.list(); });
  row(&Control::info, StreamingRpc{"Describe", request_info, serve_info},
      [](HeldStore& store, Name ref) { return store.disks.reports.info(ref); });
  row(&Control::stat,
      unary<wire::StatRequest, wire::InfoBatch>("Stat", kTargetCodec).returning(kInfoCodec),
      [](HeldStore& store, const blockdev::Target& target) {
        return store.disks.reports.stat(target);
      });
  row(&Control::create, unary<wire::CreateRequest>("Create", VDISK_WIRE(name), VDISK_WIRE(size)),
      [](HeldStore& store, Name name, uint64_t size) {
        return store.disks.commands.create(name, size);
      });
  row(&Control::resize,
      unary<wire::ResizeRequest>("Resize", VDISK_WIRE(name), VDISK_WIRE(size),
                                 VDISK_WIRE(allow_shrink)),
      [](HeldStore& store, Name name, uint64_t size, bool allow_shrink) {
        return store.disks.commands.resize(name, size, allow_shrink);
      });
  row(&Control::rename, unary<wire::NewNameRequest>("Rename", VDISK_WIRE(ref), VDISK_WIRE(name)),
      [](HeldStore& store, Name name, Name new_name) {
        return store.disks.commands.rename(name, new_name);
      });
  row(&Control::snapshot, unary<wire::SnapshotRequest>("Snapshot", kRefsCodec, VDISK_WIRE(series)),
      [](HeldStore& store, std::span<const std::string> refs, Name series) {
        return store.disks.snapshots.take(refs, series);
      });
  row(&Control::clone, unary<wire::NewNameRequest>("Clone", VDISK_WIRE(ref), VDISK_WIRE(name)),
      [](HeldStore& store, Name ref, Name name) { return store.disks.commands.clone(ref, name); });
  row(&Control::salvage, unary<wire::NewNameRequest>("Salvage", VDISK_WIRE(ref), VDISK_WIRE(name)),
      [](HeldStore& store, Name source, Name name) {
        return store.disks.commands.salvage(source, name);
      });
  row(&Control::rollback, unary<wire::RefRequest>("Rollback", VDISK_WIRE(ref)),
      [](HeldStore& store, Name ref) -> Status {
        VDISK_TRY(store.check_not_mounted(ref.substr(0, ref.find('@'))));
        return store.disks.commands.rollback(ref);
      });
  row(&Control::remove,
      unary<wire::DeleteRequest>("Delete", VDISK_WIRE(ref), VDISK_WIRE(with_snapshots)),
      [](HeldStore& store, Name ref, bool with_snapshots) -> Status {
        VDISK_TRY(store.check_not_mounted(ref));
        return store.disks.commands.remove(ref, with_snapshots);
      });
  row(&Control::set, unary<wire::SetRequest>("Set", VDISK_WIRE(name), kSettingsCodec),
      [](HeldStore& store, Name name, const vdiskmap::SettingsChange& change) -> Status {
        if (change.read_only.value_or(false)) VDISK_TRY(store.check_not_mounted(name));
        return store.disks.settings.set(name, change);
      });

  // Passes over the whole store.
  row(&Control::gc, with_progress<wire::PassRequest>("Gc", kPassCodec),
      [](HeldStore& store, Pace pace) { return store.node.space().gc(pace); });
  row(&Control::dedup, with_progress<wire::PassRequest>("Dedup", kPassCodec),
      [](HeldStore& store, Pace pace) { return store.node.space().dedup(pace); });
  row(&Control::scrub, with_progress<wire::PassRequest>("Scrub", kScrubCodec),
      [](HeldStore& store, Pace pace) { return store.node.space().scrub(pace); });
  row(&Control::usage,
      with_progress<wire::RefRequest>("MeasureUsage", kUsageCodec, VDISK_WIRE(ref)),
      [](HeldStore& store, Name about, Pace pace) { return store.node.usage(about, pace); });
  row(&Control::upgrade, with_progress<wire::PassRequest>("Upgrade", kUpgradeCodec),
      [](HeldStore& store, Pace pace) { return store.node.upgrade(pace); });

  // Images and backups.
  row(&Control::import_image, StreamingRpc{"Import", request_import, serve_import},
      &HeldStore::import_image);
  row(&Control::export_image, StreamingRpc{"Export", request_export, serve_export},
      &HeldStore::export_image);
  row(&Control::diff, StreamingRpc{"Diff", request_diff, serve_diff},
      [](HeldStore& store, Name since, Name ref, const blockdev::VisitChange& visit) {
        return list_changes(store.disks, since, ref, visit);
      });
  row(&Control::send, StreamingRpc{"Send", request_send, serve_send},
      [](HeldStore& store, Name since, Name ref, const ByteSink& sink) {
        return send_snapshot(store.disks, since, ref, sink);
      });
  row(&Control::receive, StreamingRpc{"Receive", request_receive, serve_receive},
      &HeldStore::receive);
  row(&Control::mark_copied, unary<wire::RefRequest>("MarkCopied", VDISK_WIRE(ref)),
      [](HeldStore& store, Name ref) { return store.disks.snapshots.mark_copied(ref); });
}

}  // namespace

void bind_local_calls(Control& control, HeldStore& store) {
  for_each_call([&](auto member, const auto& /*rpc*/, auto action) {
    control.*member = [&store, action](auto&&... arguments) {
      return std::invoke(action, store, arguments...);
    };
  });
}

void bind_remote_calls(Control& control, grpc::Channel& channel) {
  for_each_call([&]<typename Returned, typename... Arguments>(
                    Control::Call<Returned(Arguments...)> Control::* member, const auto& rpc,
                    auto /*action*/) {
    control.*member = [&channel, rpc](Arguments... arguments) -> Returned {
      return rpc.template request<Returned>(RemoteMethod(channel, rpc.name), arguments...);
    };
  });
}

void serve_calls(Control& control, ControlService& service) {
  for_each_call(
      [&](auto member, const auto& rpc, auto /*action*/) { rpc.serve(service, control.*member); });
}

}  // namespace vdisk::node

#undef VDISK_WIRE
