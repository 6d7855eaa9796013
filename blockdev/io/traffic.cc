#include "blockdev/io/traffic.h"

namespace vdisk::blockdev {

std::chrono::microseconds Traffic::DiskTraffic::admit(Operation operation, uint64_t bytes) {
  if (!was_used_) was_used_ = true;
  const auto arrived = traffic_.clock_.since_boot();
  if (!limiter_.is_on() || operation == Operation::kFlush) return arrived;
  limiter_.admit(operation == Operation::kZero ? 0 : bytes);
  const auto admitted = traffic_.clock_.since_boot();
  counters_.at(static_cast<size_t>(operation)).microseconds_limited += (admitted - arrived).count();
  return admitted;
}

void Traffic::DiskTraffic::count(Operation operation, uint64_t bytes,
                                 std::chrono::microseconds began, bool is_done) {
  const auto took = traffic_.clock_.since_boot() - began;
  Counters& counters = counters_.at(static_cast<size_t>(operation));
  ++counters.requests;
  counters.microseconds += took.count();
  is_done ? counters.bytes += bytes : ++counters.errors;
  traffic_.latencies_.at(static_cast<size_t>(operation)).add(took);
}

std::shared_ptr<Traffic::DiskTraffic> Traffic::of_disk(const vdiskmap::DiskRecord& disk) {
  constexpr size_t kMostRemembered = 1024;
  const MutexLock lock(mutex_);
  if (disks_.size() >= kMostRemembered)
    std::erase_if(disks_, [](const auto& entry) { return entry.second.use_count() == 1; });
  std::shared_ptr<DiskTraffic>& found = disks_[disk.id];
  if (!found) found = std::make_shared<DiskTraffic>(*this);
  if (!is_lifted_) found->limiter_.set(disk.settings.limits);
  return found;
}

Traffic::ByDisk Traffic::copy_of_disks() {
  const MutexLock lock(mutex_);
  return disks_;
}

void Traffic::update(vdiskmap::DiskId disk) {
  if (!copy_of_disks().contains(disk)) return;
  if (const auto record = catalog_.get(disk)) of_disk(*record);
}

void Traffic::update_used() {
  for (const auto& [disk, one] : copy_of_disks()) {
    const bool is_waiting = one->limiter_.is_on() && one.use_count() > 2;
    if (!one->was_used_.exchange(false) && !is_waiting) continue;
    const auto record = catalog_.get(disk);
    if (record.is(Code::kUnavailable)) return;
    if (record) of_disk(*record);
  }
}

void Traffic::lift_limits() {
  const MutexLock lock(mutex_);
  is_lifted_ = true;
  for (const auto& [disk, one] : disks_) one->limiter_.set({});
}

Result<std::vector<Activity>> Traffic::activity() {
  const ByDisk known = copy_of_disks();
  std::vector<Activity> all;
  VDISK_TRY(catalog_.for_each([&](const vdiskmap::DiskRecord& disk) {
    const auto found = known.find(disk.id);
    if (found == known.end() || disk.name.empty()) return Status();
    Activity& added = all.emplace_back(Activity{disk.name, {}});
    for (size_t i = 0; i < added.operations.size(); ++i) {
      const DiskTraffic::Counters& counted = found->second->counters_.at(i);
      added.operations.at(i) = {counted.requests, counted.bytes, counted.errors,
                                counted.microseconds, counted.microseconds_limited};
    }
    return Status();
  }));
  return all;
}

}  // namespace vdisk::blockdev
