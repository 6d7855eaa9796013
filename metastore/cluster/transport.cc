#include "metastore/cluster/transport.h"

#include <condition_variable>
#include <optional>
#include <thread>

#include "base/label_file.h"
#include "metastore/frsm/wire.h"

namespace vdisk::metastore {

using namespace std::chrono_literals;

// A stream to a member, dialed again whenever it ends.
class Transport::Line {
 public:
  Line(Transport& owner, std::string where)
      : address(std::move(where)),
        owner_(owner),
        dialer_(Dialer::to(address, owner.tls_)),
        outbox_(std::in_place, owner.cluster_,
                [this](std::string packet) { send(std::move(packet)); }),
        thread_([this] { run(); }) {}
  Line(const Line&) = delete;
  ~Line() {
    {
      const std::lock_guard lock(mutex_);
      closed_ = true;
      if (stream_) stream_->cancel();
    }
    changed_.notify_all();
    thread_.join();
    outbox_.reset();
  }

  void post(frsm::Frame frame) { outbox_->post(std::move(frame)); }

  std::string problem() {
    const std::lock_guard lock(mutex_);
    return problem_;
  }

  const std::string address;

 private:
  void send(std::string packet) {
    const std::lock_guard lock(sending_);
    if (open_ != nullptr) open_->send(std::move(packet));
  }

  void set_open(Stream* stream) {
    const std::lock_guard lock(sending_);
    open_ = stream;
  }

  void run() {
    std::unique_lock lock(mutex_);
    while (!closed_) {
      stream_ = dialer_->stream(kMetadataService);
      lock.unlock();
      stream_->begin();
      set_open(stream_.get());
      const Status read = owner_.read_frames(*stream_, [](NodeId) {});
      if (!read) stream_->cancel();
      set_open(nullptr);
      const Error ended = stream_->finish();
      lock.lock();
      problem_ = read ? ended.message : read.error().message;
      changed_.wait_for(lock, 50ms, [&] { return closed_; });
    }
  }

  Transport& owner_;
  const std::unique_ptr<Dialer> dialer_;
  std::mutex mutex_;
  std::condition_variable changed_;
  bool closed_ = false;
  std::unique_ptr<DialedStream> stream_;
  std::string problem_;
  std::mutex sending_;
  Stream* open_ = nullptr;
  std::optional<Outbox> outbox_;
  std::thread thread_;
};

Transport::Transport(StoreId cluster, NodeId self, Tls tls, Deliver deliver)
    : cluster_(cluster), self_(self), tls_(std::move(tls)), deliver_(std::move(deliver)) {}

Transport::~Transport() { set_members({}); }

void Transport::set_members(const std::vector<frsm::Member>& members) {
  std::map<NodeId, std::unique_ptr<Line>> old;  // Closed after the unlock, since they deliver.
  const std::lock_guard lock(mutex_);
  old.swap(lines_);
  for (const frsm::Member& member : members) {
    if (member.id == self_) continue;
    std::unique_ptr<Line>& had = old[member.id];
    lines_[member.id] = had && had->address == member.address
                            ? std::move(had)
                            : std::make_unique<Line>(*this, member.address);
  }
}

void Transport::post(frsm::Frame frame) {
  const std::lock_guard lock(mutex_);
  if (const auto line = lines_.find(frame.to.node); line != lines_.end()) {
    line->second->post(std::move(frame));
  } else if (const auto guest = guests_.find(frame.to.node); guest != guests_.end()) {
    guest->second->post(std::move(frame));
  }
}

Status Transport::read_frames(Stream& stream, const std::function<void(NodeId)>& on_frame) {
  for (std::string packet; stream.receive(packet);) {
    frsm::Frame frame = VDISK_TRY(frsm::decode_frame(cluster_, packet));
    if (frame.to.node != self_) {
      return fail(Code::kDenied, "its address now belongs to node {}", format_id(self_.value));
    }
    on_frame(frame.from.node);
    deliver_(std::move(frame));
  }
  return {};
}

Status Transport::serve(Stream& stream) {
  std::optional<Outbox> answers;
  Status read = read_frames(stream, [&](NodeId from) {
    if (answers) return;
    const std::lock_guard lock(mutex_);
    if (lines_.contains(from)) return;
    guests_[from] =
        &answers.emplace(cluster_, [&](std::string packet) { stream.send(std::move(packet)); });
  });
  if (!answers) return read;
  stream.cancel();
  const std::lock_guard lock(mutex_);
  std::erase_if(guests_, [&](const auto& guest) { return guest.second == &*answers; });
  return read;
}

std::string Transport::problem_with(NodeId node) {
  const std::lock_guard lock(mutex_);
  const auto found = lines_.find(node);
  return found == lines_.end() ? "" : found->second->problem();
}

}  // namespace vdisk::metastore
