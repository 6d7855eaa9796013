#include "tests/support/workload.h"

#include <algorithm>

namespace vdisk::test {
namespace {

constexpr size_t kMaxDisks = 4;
constexpr size_t kMaxSnapshots = 6;

}  // namespace

Status Workload::Expected::allows(const Contents& found, Crash crash) const {
  std::string reasons;
  for (const Model& model : models) {
    const Status allowed = model.allows(found, crash);
    if (allowed) return {};
    reasons += "; " + allowed.error().message;
  }
  return fail(Code::kCorrupt, "during '{}'{}", doing, reasons);
}

Status Workload::open(FileSystem& files) {
  node_ = VDISK_TRY(open_node(files, options_, folder_));
  return {};
}

void Workload::close() {
  devices_.clear();
  node_.reset();
}

Status Workload::verify(Crash crash) {
  const Contents found = VDISK_TRY(read_contents(*node_));
  VDISK_TRY(expected_.allows(found, crash));
  for (const std::string& disk : Model(found).disks()) VDISK_TRY(VDISK_TRY(device(disk))->flush());
  const std::lock_guard lock(mutex_);
  expected_.models = {Model(found)};
  return {};
}

void Workload::with_expected(const std::function<void(const Expected&)>& look) {
  const std::lock_guard lock(mutex_);
  look(expected_);
}

void Workload::update(const std::function<void(Model&)>& change) {
  const std::lock_guard lock(mutex_);
  for (Model& model : expected_.models) change(model);
}

Status Workload::command(std::string doing, const std::function<void(Model&)>& effect,
                         const std::function<Status()>& run) {
  std::unique_lock lock(mutex_);
  expected_.doing = std::move(doing);
  effect(expected_.models.emplace_back(Model(model())));
  lock.unlock();
  VDISK_TRY(run());
  lock.lock();
  expected_.models.erase(expected_.models.begin());
  expected_.doing = "after " + expected_.doing;
  return {};
}

Status Workload::step() {
  const auto names = model().disks();
  if (names.empty()) return create("");
  if (round_.empty()) {
    using W = Workload;
    round_ = {&W::zero,     &W::zero,        &W::flush,     &W::flush,        &W::read,
              &W::detach,   &W::maintain,    &W::maintain,  &W::describe,     &W::create,
              &W::import,   &W::resize,      &W::rename,    &W::snapshot,     &W::clone,
              &W::rollback, &W::remove_disk, &W::add_drive, &W::snapshot_all, &W::remove_snapshot,
              &W::scatter,  &W::keep_up,     &W::tidy,      &W::collect,      &W::scrub};
    round_.resize(kRound, &W::write);
  }
  std::swap(random_.pick(round_), round_.back());
  const Step next = round_.back();
  round_.pop_back();
  // Mostly one disk, so that its changes pile up.
  return (this->*next)(random_.percent(60) ? names.front() : random_.pick(names));
}

void Workload::flush_all() {
  for (const auto& entry : devices_) {
    if (!entry.second.device->flush()) continue;
    update([&](Model& model) {
      if (model.has(entry.first)) model.flush(entry.first);
    });
  }
}

Result<blockdev::Device*> Workload::device(const std::string& disk) {
  if (!devices_.contains(disk)) {
    auto attached = VDISK_TRY(disks().access.attach(disk));
    devices_[disk] = {std::move(attached), disk};
  }
  return devices_[disk].device.get();
}

std::pair<uint64_t, uint64_t> Workload::random_range(uint64_t size) {
  uint64_t offset = random_.between(0, size);
  uint64_t length = random_.between(0, random_.percent(25) ? size : 3 * kBlockSize);
  if (random_.percent(50)) offset -= offset % kBlockSize;
  if (random_.percent(50)) length += kBlockSize - length % kBlockSize;
  return {offset, std::min(length, size - offset)};
}

std::string Workload::random_data(uint64_t length) {
  std::string bytes = random_.bytes(length);
  // Some of it compresses, and some is found elsewhere too.
  if (random_.percent(40)) std::ranges::for_each(bytes, [](char& byte) { byte &= 3; });
  if (const auto names = model().disks(); !names.empty() && random_.percent(40)) {
    const std::string& other = model().bytes(random_.pick(names));
    other.copy(bytes.data(), length,
               random_.between(0, other.size() / kBlockSize / 2) * kBlockSize);
  }
  if (random_.percent(30)) {
    const auto [from, count] = random_range(length);
    bytes.replace(from, count, count, '\0');
  }
  return bytes;
}

uint64_t Workload::random_size() {
  if (random_.percent(10)) return random_.between(0, 2) * random_.between(0, kBlockSize);
  const uint64_t size = random_.between(max_size_ / 4, max_size_);
  return random_.percent(50) ? size : size - size % kBlockSize;
}

// Picks an unused name from a small set, so that the names of deleted disks are used again.
std::string Workload::free_name(const std::string& prefix) {
  for (uint64_t number = random_.between(0, 3);; ++number) {
    std::string name = prefix + std::to_string(number);
    if (model().has(name)) continue;
    std::erase_if(devices_, [&](const auto& entry) { return entry.second.name == name; });
    return name;
  }
}

Status Workload::change_bytes(const std::string& disk, uint64_t offset, std::string_view bytes,
                              bool zero) {
  blockdev::Device* const target = VDISK_TRY(device(disk));
  update([&](Model& model) { model.begin_write(disk, offset, bytes); });
  VDISK_TRY(zero ? target->zero(offset, bytes.size()) : target->write(offset, bytes));
  update([&](Model& model) { model.acknowledge(disk); });
  return random_.percent(25) ? flush(disk) : Status();
}

Status Workload::write(const std::string& disk) {
  const auto [offset, length] = random_range(model().bytes(disk).size());
  return change_bytes(disk, offset, random_data(length), false);
}

Status Workload::zero(const std::string& disk) {
  const auto [offset, length] = random_range(model().bytes(disk).size());
  return change_bytes(disk, offset, std::string(length, '\0'), true);
}

Status Workload::flush(const std::string& disk) {
  VDISK_TRY(VDISK_TRY(device(disk))->flush());
  update([&](Model& model) { model.flush(disk); });
  return {};
}

Status Workload::read(const std::string& disk) {
  blockdev::Device* const source = VDISK_TRY(device(disk));
  const std::string& wanted = model().bytes(disk);
  const auto [offset, length] = random_range(wanted.size());
  VDISK_TRY(source->prefetch(offset, length));
  if (VDISK_TRY(read_bytes(*source, offset, length)) == wanted.substr(offset, length) &&
      VDISK_TRY(read_whole(*source)) == wanted) {
    return {};
  }
  return fail(Code::kCorrupt, "{} reads wrongly", disk);
}

Status Workload::detach(const std::string& disk) {
  devices_.erase(disk);
  return {};
}

Status Workload::maintain(const std::string& /*disk*/) {
  for (uint64_t ticks = random_.between(1, 3); ticks > 0; --ticks) disks().maintenance.tick();
  return {};
}

Status Workload::describe(const std::string& disk) {
  const std::string_view bytes = model().bytes(disk);
  uint64_t blocks = 0;
  for (size_t at = 0; at < bytes.size(); at += kBlockSize) {
    blocks += all_zero(bytes.substr(at, kBlockSize)) ? 0 : 1;
  }
  const blockdev::Info info = VDISK_TRY(disks().reports.info(disk));
  if (!info.problem.empty()) return fail(Code::kIo, "{}", info.problem);
  // Bytes past the end may keep the last block allocated.
  if (info.size == bytes.size() && info.allocated >= std::min(blocks * kBlockSize, bytes.size()) &&
      info.allocated <= (blocks + 1) * kBlockSize) {
    return {};
  }
  return fail(Code::kCorrupt, "{} has {} blocks, not {} bytes", disk, blocks, info.allocated);
}

Status Workload::create(const std::string& disk) {
  if (model().disks().size() >= kMaxDisks) return remove_disk(disk);
  const std::string name = free_name("d");
  const uint64_t size = random_size();
  return command(
      "create " + name, [&](Model& model) { model.set(name, std::string(size, '\0')); },
      [&] { return disks().commands.create(name, size); });
}

Status Workload::import(const std::string& disk) {
  if (model().disks().size() >= kMaxDisks) VDISK_TRY(remove_disk(disk));
  const std::string name = free_name("d");
  const std::string bytes = random_data(random_size());
  return command(
      "import " + name, [&](Model& model) { model.set(name, bytes); },
      [&]() -> Status {
        const auto draft = VDISK_TRY(disks().commands.draft(name));
        VDISK_TRY(draft->device().write(0, bytes));
        return draft->publish(bytes.size());
      });
}

Status Workload::resize(const std::string& disk) {
  const uint64_t size = random_size();
  return command(
      "resize " + disk, [&](Model& model) { model.resize(disk, size); },
      [&] { return disks().commands.resize(disk, size, true); });
}

Status Workload::rename(const std::string& disk) {
  const std::string name = free_name("d");
  VDISK_TRY(command(
      "rename " + disk, [&](Model& model) { model.rename(disk, name); },
      [&] { return disks().commands.rename(disk, name); }));
  if (auto attached = devices_.extract(disk)) devices_[name] = std::move(attached.mapped());
  return {};
}

Status Workload::take_snapshots(const std::vector<std::string>& of) {
  while (model().snapshots().size() >= kMaxSnapshots) VDISK_TRY(remove_snapshot(""));
  std::vector<std::string> refs(of.size());
  std::ranges::transform(of, refs.begin(),
                         [&](const auto& disk) { return free_name(disk + "@s"); });
  const auto effect = [&](Model& model) {
    for (size_t i = 0; i < of.size(); ++i) model.set(refs[i], model.bytes(of[i]));
  };
  return command("snapshot " + refs[0], effect, [&] { return disks().snapshots.take(refs); });
}

Status Workload::snapshot(const std::string& disk) { return take_snapshots({disk}); }

Status Workload::snapshot_all(const std::string& disk) {
  if (model().disks().size() == 1) VDISK_TRY(create(disk));
  return take_snapshots(model().disks());
}

Status Workload::clone(const std::string& disk) {
  if (model().disks().size() >= kMaxDisks) VDISK_TRY(remove_disk(disk));
  const bool of_snapshot = !model().snapshots().empty() && random_.percent(50);
  const auto sources = of_snapshot ? model().snapshots() : model().disks();
  const std::string& source = random_.pick(sources);
  const std::string name = free_name("d");
  return command(
      "clone " + source, [&](Model& model) { model.set(name, model.bytes(source)); },
      [&] { return disks().commands.clone(source, name); });
}

Status Workload::rollback(const std::string& any_disk) {
  if (model().snapshots().empty()) VDISK_TRY(snapshot(any_disk));
  const auto snapshots = model().snapshots();
  const std::string& ref = random_.pick(snapshots);
  const std::string disk = ref.substr(0, ref.find('@'));
  devices_.erase(disk);
  return command(
      "rollback " + ref, [&](Model& model) { model.set(disk, model.bytes(ref)); },
      [&] { return disks().commands.rollback(ref); });
}

Status Workload::remove_snapshot(const std::string& disk) {
  if (model().snapshots().empty()) VDISK_TRY(snapshot(disk));
  const auto snapshots = model().snapshots();
  const std::string& ref = random_.pick(snapshots);
  return command(
      "delete " + ref, [&](Model& model) { model.remove(ref); },
      [&] { return disks().commands.remove(ref, false); });
}

Status Workload::remove_disk(const std::string& disk) {
  devices_.erase(disk);
  return command(
      "delete " + disk, [&](Model& model) { model.remove(disk); },
      [&] { return disks().commands.remove(disk, true); });
}

Status Workload::scatter(const std::string& disk) {
  const uint64_t blocks = model().bytes(disk).size() / kBlockSize;
  for (uint64_t block = std::min<uint64_t>(blocks, 6); block-- > 0;) {
    VDISK_TRY(change_bytes(disk, block * kBlockSize, random_data(kBlockSize), false));
  }
  return {};
}

// Returns a Pace that runs up to four random operations in the middle of a pass.
blockdev::Pace Workload::interleaved_steps() {
  return [this, budget = 4](uint64_t /*bytes*/, bool may_wait) mutable -> Status {
    const auto names = model().disks();
    if (!may_wait || names.empty() || !random_.percent(30) || budget-- <= 0) return {};
    using W = Workload;
    const std::array steps{&W::write,           &W::zero,  &W::read,
                           &W::snapshot,        &W::clone, &W::rollback,
                           &W::remove_snapshot, &W::detach};
    return (this->*random_.pick(steps))(random_.pick(names));
  };
}

Status Workload::keep_up(const std::string& /*disk*/) {
  VDISK_TRY(node_->space().keep_up(interleaved_steps()));
  return {};
}

Status Workload::tidy(const std::string& /*disk*/) {
  const blockdev::PassReport report = VDISK_TRY(node_->space().tidy(interleaved_steps()));
  done_.deduped += report.deduped;
  done_.defragmented += report.defragmented;
  done_.moved += report.moved;
  done_.freed += report.freed;
  return {};
}

Status Workload::collect(const std::string& /*disk*/) {
  VDISK_TRY(random_.percent(50) ? node_->space().gc(interleaved_steps())
                                : node_->space().dedup(interleaved_steps()));
  return {};
}

Status Workload::scrub(const std::string& /*disk*/) {
  const blockdev::ScrubReport report = VDISK_TRY(node_->space().scrub(interleaved_steps()));
  if (!report.damage.empty()) return fail(Code::kIo, "{}", report.damage[0].cause);
  for (const std::string& warning : report.warnings) {
    // This warning means only that a write failed. Any other means that the store is damaged.
    if (!warning.starts_with("status will not know")) return fail(Code::kCorrupt, "{}", warning);
  }
  if (!report.warnings.empty()) return fail(Code::kIo, "{}", report.warnings[0]);
  return {};
}

Status Workload::add_drive(const std::string& /*disk*/) {
  const size_t count = node_->status().drives.size();
  return count < 3 ? node_->add_drive(fmt::format("{}-drive{}", folder_, count)) : Status();
}

}  // namespace vdisk::test
