#include "base/size.h"
#include "cli/commands/commands.h"
#include "cli/reports/disk_settings.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using vdiskmap::check_name;
using vdiskmap::Ref;

Result<uint64_t> disk_size(const std::string& text) {
  const uint64_t size = VDISK_TRY(parse_size(text));
  VDISK_TRY(blockdev::check_size(size));
  return size;
}

}  // namespace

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

}  // namespace vdisk::cli
