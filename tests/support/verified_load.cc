#include "tests/support/verified_load.h"

#include <thread>

#include "tests/support/check.h"
#include "tests/support/models/block_model.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

constexpr size_t kPart = VerifiedLoad::kBlocks / VerifiedLoad::kWritersPerDisk;

// The stamp does not depend on the disk, so that dedup finds equal blocks.
uint64_t stamp_of(size_t block, uint64_t count) {
  return count == 0 ? 0 : count << 32 | block << 1 | (block / 256 % 2);
}

}  // namespace

VerifiedLoad::VerifiedLoad(Cluster& cluster, uint64_t seed) : cluster_(cluster), random_(seed) {
  for (size_t node = 0; node < cluster.size(); ++node) nodes_.push_back(&cluster[node]);
  for (size_t i = 0; i < kDisks; ++i) {
    Disk& disk = disks_.emplace_back();
    disk.name = fmt::format("d{}", i);
    cluster[0].ok({"create", disk.name, std::to_string(kBlocks * kBlockSize)});
    for (size_t first = 0; first < kBlocks; first += kPart)
      writers_.emplace_back(disk, first, Random(random_.next()));
  }
  for (Writer& writer : writers_) {
    threads_.emplace_back([this, &writer](uint64_t) {
      std::this_thread::sleep_for(8ms);  // Leaves the nodes most of the CPU.
      try {
        write_or_read(writer);
      } catch (const NbdError&) {
        errors_ += writer.client ? 1 : 0;
        writer.client.reset();
      }
    });
  }
  threads_.emplace_back([this](uint64_t round) { command(round); });
}

void VerifiedLoad::use(const std::vector<size_t>& nodes) {
  const std::lock_guard lock(mutex_);
  nodes_.clear();
  for (const size_t node : nodes) nodes_.push_back(&cluster_[node]);
}

Sandbox& VerifiedLoad::some_node(Random& random) {
  const std::lock_guard lock(mutex_);
  return *random.pick(nodes_);
}

VerifiedLoad::Image VerifiedLoad::image_of(Disk& disk) {
  const std::lock_guard lock(disk.mutex);
  return {disk.name, disk.acknowledged, disk.sent};
}

// Checks `bytes`, read from block `first` on, against the bounds in `image`. It then narrows the
// bounds to what was read, so that a later read of a snapshot must give the same.
void VerifiedLoad::check(const std::string& bytes, size_t first, Image& image) {
  for (size_t block = first; block < first + bytes.size() / kBlockSize; ++block) {
    const std::string found = bytes.substr((block - first) * kBlockSize, kBlockSize);
    const uint64_t count = load<uint64_t>(found.data()) >> 32;
    ensure(count >= image.least[block] && count <= image.most[block] &&
               found == stamped_block(stamp_of(block, count)),
           fmt::format("block {} of {} has write {}, and should have {} to {}", block, image.ref,
                       count, image.least[block], image.most[block]));
    image.least[block] = image.most[block] = count;
  }
}

void VerifiedLoad::write_or_read(Writer& writer) {
  Random& random = writer.random;
  if (random.between(0, 400) == 0) writer.client.reset();
  if (!writer.client) writer.client.emplace(some_node(random).uri(writer.disk.name));
  const size_t count = random.between(1, random.percent(20) ? 16 : 2);
  const size_t first = writer.first + random.between(0, kPart - count);
  if (random.percent(40)) {
    Image image = image_of(writer.disk);
    check(writer.client->read(first * kBlockSize, count * kBlockSize), first, image);
    return;
  }
  std::string bytes;
  std::unique_lock lock(writer.disk.mutex);
  for (size_t block = first; block < first + count; ++block)
    bytes += stamped_block(stamp_of(block, ++writer.disk.sent[block]));
  lock.unlock();
  writer.client->write(first * kBlockSize, bytes, random.percent(5) ? LIBNBD_CMD_FLAG_FUA : 0);
  lock.lock();
  for (size_t block = first; block < first + count; ++block)
    writer.disk.acknowledged[block] = writer.disk.sent[block];
  ++writer.writes;
}

void VerifiedLoad::command(uint64_t round) {
  std::this_thread::sleep_for(250ms);
  Sandbox& node = some_node(random_);
  const auto works = [&](const Words& words) {
    // If the server is down, a command would become the store's holder itself.
    if (is_ending_ || !node.is_served()) return false;
    const Outcome outcome = node.vdisk(words);
    // Scrub also lists the data that it cannot reach, so only these causes count as a failure.
    for (const char* cause : {"damaged", "cut short", "lost", "lacks blocks"})
      ensure(words[0] != "scrub" || !contains(outcome.out, cause), "scrub: " + outcome.out);
    const std::lock_guard lock(mutex_);
    commands_done_[words[0]] += outcome.code == 0 ? 1 : 0;
    return outcome.code == 0;
  };
  const uint64_t kind = round % 8;
  if (kind == 0 || kind == 4) {
    Disk& disk = random_.pick(disks_);
    Image image = image_of(disk);
    image.ref = kind == 0 ? fmt::format("{}@s{}", disk.name, round) : fmt::format("c{}", round);
    if (!works(kind == 0 ? Words{"snapshot", image.ref} : Words{"clone", disk.name, image.ref}))
      return;
    image.most = image_of(disk).most;
    images_.push_back(std::move(image));
  } else if (kind == 2 || kind == 6) {
    works({round % 24 == 2 ? "scrub" : kind == 2 ? "gc" : "dedup"});
  } else if (images_.size() > 3) {
    works({"delete", images_.front().ref});
    images_.pop_front();
  } else if (!images_.empty()) {
    Image& image = random_.pick(images_);
    try {
      check(Nbd(node.uri(image.ref)).read(0, kBlocks * kBlockSize), 0, image);
    } catch (const NbdError&) {
      ++errors_;
    }
  }
}

void VerifiedLoad::await_progress() {
  for (const Writer& writer : writers_) {
    const uint64_t goal = writer.writes + 10;
    wait_until("a writer gets on", [&] {
      for (Repeater& thread : threads_) thread.wait_for_more(0);
      return writer.writes >= goal;
    });
  }
}

void VerifiedLoad::await_each_command() {
  wait_until("each command has succeeded", [&] {
    await_commands();
    const std::lock_guard lock(mutex_);
    return std::ranges::all_of(Words{"snapshot", "clone", "gc", "dedup"},
                               [&](const std::string& name) { return commands_done_[name] > 0; });
  });
}

void VerifiedLoad::await_commands() { threads_.back().wait_for_more(2); }

uint64_t VerifiedLoad::acknowledged() const {
  uint64_t all = 0;
  for (const Writer& writer : writers_) all += writer.writes;
  return all;
}

void VerifiedLoad::finish(const std::function<void()>& before_passes) {
  await_progress();
  for (Repeater& thread : threads_) thread.stop();
  for (Writer& writer : writers_) writer.client.reset();
  for (Disk& disk : disks_) images_.push_back(image_of(disk));
  for (Sandbox* node : nodes_) {
    for (Image& image : images_)
      check(Nbd(node->uri(image.ref)).read(0, kBlocks * kBlockSize), 0, image);
  }
  if (before_passes) before_passes();
  nodes_.front()->ok({"gc"});
  nodes_.back()->ok({"scrub"});
}

std::string VerifiedLoad::summary() const {
  std::string text =
      fmt::format("{} writes acknowledged, {} requests failed", acknowledged(), errors_.load());
  for (const auto& [name, count] : commands_done_) text += fmt::format(", {} {}", count, name);
  return text;
}

}  // namespace vdisk::test
