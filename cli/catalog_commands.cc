#include <algorithm>
#include <thread>

#include "base/size.h"
#include "cli/commands.h"
#include "cli/disk_settings.h"
#include "cli/report.h"

namespace vdisk::cli {
namespace {

using vdiskmap::check_name;
using vdiskmap::Ref;

Result<uint64_t> disk_size(const std::string& text) {
  const uint64_t size = VDISK_TRY(parse_size(text));
  VDISK_TRY(blockdev::check_size(size));
  return size;
}

// Lets go of the store before it returns, so that a slow reader of the output holds up nobody.
template <typename Call>
auto with_store(const Arguments& arguments, const Call& call)
    -> std::invoke_result_t<Call, node::Control&> {
  const auto store = VDISK_TRY(connect(arguments));
  return call(store->control());
}

// Why another node should not be stopped yet; empty if it may be.
std::string unsettled(const node::StoreStatus& status) {
  if (!status.serving) return "no server is running";
  if (!status.problems.empty()) return status.problems.front();
  if (!status.cluster) return "";
  const bool lags = std::ranges::any_of(status.cluster->members, [](const auto& member) {
    return !member.is_up || member.ranges_behind > 0;
  });
  return lags || status.cluster->moving + status.cluster->away > 0 ? "a node is catching up" : "";
}

}  // namespace

Result<std::unique_ptr<node::Connection>> connect(const Arguments& arguments, node::Role role,
                                                  IfAbsent if_absent) {
  node::Options options;
  options.create = if_absent == IfAbsent::kCreate;
  options.log = warn;
  return node::Connection::open(arguments.store, role, options);
}

Status create(const Arguments& arguments) {
  VDISK_TRY(check_name(arguments.name));
  const uint64_t size = VDISK_TRY(disk_size(arguments.size));
  const auto store = VDISK_TRY(connect(arguments, node::Role::kBrief, IfAbsent::kCreate));
  return store->control().create(arguments.name, size);
}

Status list(const Arguments& arguments) {
  const auto disks = VDISK_TRY(with_store(arguments, [](auto& store) { return store.list(); }));
  return print(render_list(disks, arguments.json));
}

Status info(const Arguments& arguments) {
  VDISK_TRY(Ref::parse(arguments.ref));
  const auto found =
      VDISK_TRY(with_store(arguments, [&](auto& store) { return store.info(arguments.ref); }));
  return print(render_info(found, arguments.json));
}

Status resize(const Arguments& arguments) {
  VDISK_TRY(check_name(arguments.ref));
  uint64_t size = VDISK_TRY(disk_size(arguments.size));
  return with_store(arguments, [&](node::Control& store) -> Status {
    if (arguments.size.find('+') != std::string::npos) {
      size += VDISK_TRY(store.info(arguments.ref)).size;
    }
    return store.resize(arguments.ref, size, arguments.shrink);
  });
}

Status rename(const Arguments& arguments) {
  VDISK_TRY(check_name(arguments.ref));
  VDISK_TRY(check_name(arguments.name));
  return with_store(arguments,
                    [&](auto& store) { return store.rename(arguments.ref, arguments.name); });
}

Status snapshot(const Arguments& arguments) {
  for (const std::string& ref : arguments.refs) VDISK_TRY(Ref::parse_snapshot(ref));
  return with_store(arguments, [&](auto& store) { return store.snapshot(arguments.refs, ""); });
}

Status clone(const Arguments& arguments) {
  VDISK_TRY(Ref::parse(arguments.ref));
  VDISK_TRY(check_name(arguments.name));
  return with_store(arguments, [&](auto& store) {
    return arguments.salvage ? store.salvage(arguments.ref, arguments.name)
                             : store.clone(arguments.ref, arguments.name);
  });
}

Status rollback(const Arguments& arguments) {
  VDISK_TRY(Ref::parse_snapshot(arguments.ref));
  return with_store(arguments, [&](auto& store) { return store.rollback(arguments.ref); });
}

Status remove(const Arguments& arguments) {
  VDISK_TRY(Ref::parse(arguments.ref));
  return with_store(arguments, [&](auto& store) {
    return store.remove(arguments.ref, arguments.with_snapshots);
  });
}

Status set(const Arguments& arguments) {
  VDISK_TRY(check_name(arguments.ref));
  const vdiskmap::SettingsChange change = VDISK_TRY(parse_settings(arguments.settings));
  return with_store(arguments, [&](auto& store) { return store.set(arguments.ref, change); });
}

Status status(const Arguments& arguments) {
  const bool waits = !arguments.wait.empty();
  const auto end = std::chrono::steady_clock::now() +
                   (waits ? VDISK_TRY(parse_seconds(arguments.wait)) : std::chrono::seconds());
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(200))) {
    auto store = connect(arguments);
    const auto found = store ? (*store)->control().status() : Failure(store.error());
    const std::string reason = found ? unsettled(*found) : found.error().message;
    if (!reason.empty() && std::chrono::steady_clock::now() < end) continue;
    if (!found) return Failure(found.error());
    const std::string text = render_status((*store)->folder().path(), *found, arguments.json);
    store->reset();
    VDISK_TRY(print(text));
    if (!waits || reason.empty()) return {};
    return fail(Code::kUnavailable, "the store has not settled: {}; wait longer, or mend that",
                reason);
  }
}

Status add_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  return with_store(arguments, [&](auto& store) { return store.add_drive(folder); });
}

Status remove_drive(const Arguments& arguments) {
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "drive"));
  return with_store(arguments, [&](auto& store) { return store.remove_drive(folder); });
}

}  // namespace vdisk::cli
