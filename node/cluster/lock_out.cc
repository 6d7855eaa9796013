#include "node/cluster/lock_out.h"

#include "base/text.h"
#include "blockdev/cluster/calls.h"
#include "metastore/frsm/wire.h"
#include "vdiskmap/store_format.h"

namespace vdisk::node {
namespace {

using blockdev::calls::RaiseLabel;
using metastore::frsm::Layout;
using metastore::frsm::Member;
using vdiskmap::kNewestVersion;

static_assert(metastore::frsm::kNewestLayout == kNewestVersion);

Failure explain_refusal(const Member& member, const Error& error) {
  const std::string name = quote(member.name);
  if (error.code == Code::kUnsupported) {
    return fail(Code::kRefused,
                "node {} runs an older release; install this one there and restart its server, "
                "then run 'vdisk upgrade' again",
                name);
  }
  if (error.code != Code::kUnavailable) {
    return fail(error.code,
                "cannot raise the label of node {}: {}; mend that, then run 'vdisk "
                "upgrade' again",
                name, error.message);
  }
  return fail(
      Code::kUnavailable,
      "node {} does not answer, and every node must be up; {}, then run 'vdisk upgrade' again",
      name,
      member.is_leaving() ? "wait until it has left 'vdisk node list'"
                          : "start it, or if it is lost see 'vdisk node remove --help'");
}

// A node that has just started, or has just joined, takes a moment to be reached.
Status ask_member(Peers& peers, const Member& member, const RaiseLabel& call, const Clock& clock) {
  using namespace std::chrono_literals;
  for (const auto end = clock.now() + 2s;; clock.sleep(50ms)) {
    const auto answer = call_peer(peers, member.id, call);
    if (answer) return {};
    if (!answer.is(Code::kUnavailable) || clock.now() >= end)
      return explain_refusal(member, answer.error());
  }
}

// Raises the version, unless the layout has a member that `asked` lacks.
void raise_layout(Layout& layout, const Layout& asked) {
  const auto is_new = [&](const Member& member) { return asked.find(member.id) == nullptr; };
  if (layout.version >= kNewestVersion || std::ranges::any_of(layout.members, is_new)) return;
  layout.version = kNewestVersion;
  for (metastore::frsm::RangeLayout& range : layout.ranges) range.term = layout.epoch + 1;
}

}  // namespace

Status lock_out_older_releases(Peers& peers, const EditLayout& edit, const Clock& clock,
                               const blockdev::Pace& pace) {
  Layout layout = VDISK_TRY(edit([](Layout&) { return Status(); }));
  while (layout.version < kNewestVersion) {
    if (layout.find(peers.self()) == nullptr)
      return fail(Code::kRefused, "this node has left the cluster; run 'vdisk upgrade' on another");
    for (const bool check_only : {true, false}) {
      for (const Member& member : layout.members) {
        VDISK_TRY(pace(0, false));
        VDISK_TRY(ask_member(peers, member, {{}, kNewestVersion, check_only}, clock));
      }
    }
    auto edited = edit([&](Layout& current) {
      raise_layout(current, layout);
      return Status();
    });
    layout = VDISK_TRY(std::move(edited));
  }
  return {};
}

void answer_lock_out(RpcHandlers& handlers, const std::function<Status()>& raise_label) {
  handlers.add<RaiseLabel>([raise_label](NodeId, const RaiseLabel& call, auto) -> Status {
    if (call.version != kNewestVersion)
      return fail(Code::kUnsupported, "it cannot move to format {}", call.version);
    return call.check_only ? Status() : raise_label();
  });
}

}  // namespace vdisk::node
