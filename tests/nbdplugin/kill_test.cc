// Tests promises 2 to 4 of docs/internals/architecture.md, by sending SIGKILL to the real server
// while clients write.
#include <list>

#include "base/bytes.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/models/model.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

constexpr uint64_t kRegion = kMiB + 1000;  // Unaligned, so that neighbouring writers share a block.
constexpr size_t kWriters = 4;

// Changes its own part of the disk, and knows which of its requests were acknowledged.
class Writer {
 public:
  Writer(uint64_t seed, size_t index)
      : random_(seed * kWriters + index), start_(index * kRegion), skew_(start_ % 4096) {}

  void step(const Nbd& client) {
    const uint64_t length = random_.between(1, random_.percent(20) ? 300000 : 9000);
    const uint64_t offset = random_.between(0, kRegion - length);
    const bool zero = random_.percent(20);
    const std::string bytes = zero ? std::string(length, '\0') : random_.bytes(length);
    model_.begin_write("d", skew_ + offset, bytes);
    if (zero) {
      client.trim(start_ + offset, length);
    } else {
      client.write(start_ + offset, bytes, random_.percent(2) ? LIBNBD_CMD_FLAG_FUA : 0);
    }
    model_.acknowledge("d");
    model_.flush("d");  // An acknowledged write must survive a kill, as if it were flushed.
  }

  void verify(const Nbd& client) {
    const Contents found = padded(client.read(start_, kRegion));
    CHECK_NOTHROW(must(model_.allows(found, Crash::kKill)));
    model_ = Model(found);
  }

 private:
  // Pads the front of the region, so that the model's blocks line up with the disk's.
  Contents padded(const std::string& region) const {
    return {{"d", std::string(skew_, '\0') + region}};
  }

  Random random_;
  const uint64_t start_;
  const uint64_t skew_;
  Model model_{padded(std::string(kRegion, '\0'))};
};

TEST_CASE_METHOD(Sandbox, "kill: acknowledged writes and snapshots outlive the server") {
  const uint64_t seed = seeds(1).front();
  Random random(seed);
  ok({"create", "d", std::to_string(kWriters * kRegion)});
  std::vector<Writer> writers;
  for (size_t i = 0; i < kWriters; ++i) writers.emplace_back(seed, i);
  Contents snapshots;
  serve();

  for (int round = 0; round < 20; ++round) {
    CAPTURE(round);
    std::list<Nbd> clients;
    std::list<Repeater> threads;
    for (Writer& writer : writers) {
      const Nbd& client = clients.emplace_back(uri("d"));
      threads.emplace_back([&writer, &client](uint64_t) { writer.step(client); });
    }
    threads.front().wait_for_more(random.between(1, 100));
    const std::string taken = fmt::format("d@{}", round);
    if (random.percent(50)) {
      ok({"snapshot", taken});
      snapshots[taken] = content(taken);
    }
    Process racing(command({"snapshot", taken + "-x", taken + "-y"}));
    threads.back().wait_for_more(random.between(1, 100));
    stop_server(round % 5 == 4 ? SIGTERM : SIGKILL);
    for (Repeater& thread : threads) CHECK_THROWS_AS(thread.wait_for_more(10), NbdError);
    const bool reported = racing.wait().code == 0;

    serve();
    for (Writer& writer : writers) writer.verify(Nbd(uri("d")));
    const bool exists = vdisk({"info", taken + "-x"}).code == 0;
    CHECK(exists == (vdisk({"info", taken + "-y"}).code == 0));
    CHECK((exists || !reported));
  }
  for (const auto& [ref, bytes] : snapshots) CHECK((content(ref) == bytes));
}

TEST_CASE_METHOD(Sandbox, "kill: qemu rides out gentle and abrupt restarts with no error") {
  ok({"create", "d", "64M"});
  serve();
  Process qemu(
      {"qemu-io", "--image-opts",
       "driver=nbd,export=d,reconnect-delay=100,server.type=unix,server.path=" + socket()});
  const auto count = [&](const std::string& word) { return count_of(qemu.out(), word); };
  // qemu-io reads ahead of its prompt, and then waits for more; so give it one line at a time.
  size_t sent = 0;
  const auto ask = [&](const std::string& line) {
    qemu.feed(line + "\n");
    ++sent;
    wait_until("qemu answers", [&] { return count("qemu-io> ") > sent; });
  };
  Repeater guest([&](uint64_t round) {
    ask(fmt::format("write -P {} {}M 1M", round % 250 + 1, round % 64));
    if (round > 0) ask(fmt::format("read -P {} {}M 1M", (round - 1) % 250 + 1, (round - 1) % 64));
  });
  for (const int signal : {SIGTERM, SIGKILL, SIGINT, SIGKILL}) {
    guest.wait_for_more(10);
    CHECK(stop_server(signal).code == (signal == SIGKILL ? 128 + SIGKILL : 0));
    serve();
  }
  guest.wait_for_more(10);
  guest.stop();
  ask("flush");
  CHECK(count("wrote 1048576/1048576") + count("read 1048576/1048576") == sent - 1);
  const Outcome outcome = qemu.wait();
  CHECK(outcome.code == 0);
  CHECK(!contains(outcome.out + outcome.err, "failed"));
}

}  // namespace
}  // namespace vdisk::test
