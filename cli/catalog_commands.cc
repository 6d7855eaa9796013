#include "base/size.h"
#include "cli/commands.h"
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
  return with_store(arguments, [&](auto& store) { return store.snapshot(arguments.refs); });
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

Status status(const Arguments& arguments) {
  auto store = VDISK_TRY(connect(arguments));
  const auto found = VDISK_TRY(store->control().status());
  const std::string text = render_status(store->folder().path(), found, arguments.json);
  store.reset();
  return print(text);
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
