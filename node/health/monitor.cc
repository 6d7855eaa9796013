#include "node/health/monitor.h"

namespace vdisk::node {

HealthMonitor::HealthMonitor(Node& node, FolderWatch& watch, FrontEndProblems front_end_problems)
    : node_(node), front_end_problems_(std::move(front_end_problems)) {
  const auto of_node = [&node](StoreStatus (Node::*check)()) {
    return [&node, check] { return (node.*check)(); };
  };
  // In the order in which their problems are listed: causes before their effects.
  checks_.emplace_back("the store's file system", Cause::kMetadata, Health::kFailed,
                       [&watch] { return watch.check(); });
  checks_.emplace_back("the drives", Cause::kDrive, Health::kDegraded,
                       of_node(&Node::check_drives));
  checks_.emplace_back("the cluster's metadata", Cause::kMetadata, Health::kFailed,
                       of_node(&Node::check_cluster));
  checks_.emplace_back("the metadata", Cause::kMetadata, Health::kFailed,
                       of_node(&Node::check_catalog));
  checks_.emplace_back("the open disks", Cause::kDisk, Health::kDegraded,
                       of_node(&Node::check_disks));
  checks_.emplace_back("the data's copies", Cause::kCopies, Health::kDegraded,
                       of_node(&Node::check_copies));
  checks_.emplace_back("the data that clients could not read", Cause::kDamage, Health::kDegraded,
                       [&node] { return check_failed_reads(node); });
}

void HealthMonitor::start_threads() {
  for (Check& check : checks_) check.call.start_thread();
  group_files_call_.start_thread();
}

StoreStatus HealthMonitor::status() {
  std::vector<TimedCall<StoreStatus>::Ticket> tickets;
  for (Check& check : checks_) tickets.push_back(check.call.request());
  const auto files_ticket = group_files_call_.request();

  StoreStatus status;
  status.attachments = node_.disks().attachments.count_all();
  for (std::string& line : front_end_problems_())
    status.add_problem(Cause::kResources, std::move(line));
  auto ticket = tickets.begin();
  for (Check& check : checks_) {
    const auto found = check.call.await(*ticket++, kPatience);
    if (found) {
      status.merge(**found);
      continue;
    }
    const bool is_exhausted = found.is(Code::kExhausted);
    status.add_problem(is_exhausted ? Cause::kResources : check.cause,
                       fmt::format("cannot check {}: {}", check.part, found.error().message),
                       is_exhausted ? Health::kDegraded : check.severity);
  }
  // In a large store this check is slow although nothing is amiss. So its last result is used, and
  // it is left to the other checks to notice a part that hangs.
  best_effort(group_files_call_.await(files_ticket, std::chrono::seconds(2)));
  if (const auto files = group_files_call_.last()) status.merge(*files);
  status.merge(node_.check_passes());
  return status;
}

}  // namespace vdisk::node
