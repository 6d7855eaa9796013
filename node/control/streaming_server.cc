#include <utility>

#include "base/clock.h"
#include "node/control/streaming_calls_internal.h"

namespace vdisk::node {
namespace {

Failure client_left() { return fail(Code::kUnavailable, "the command was interrupted"); }

class StreamSource final : public ImageSource {
 public:
  explicit StreamSource(grpc::ServerReader<wire::ImagePart>& stream) : stream_(stream) {}

  Result<std::optional<Chunk>> next() override {
    if (!stream_.Read(&part_)) return client_left();
    if (part_.has_size()) return std::nullopt;
    if (!part_.has_chunk()) return fail(Code::kInvalid, "an import's parts are out of order");
    return Chunk{part_.chunk().offset(), part_.chunk().data()};
  }
  uint64_t size() override { return part_.size(); }

 private:
  grpc::ServerReader<wire::ImagePart>& stream_;
  wire::ImagePart part_;
};

class StreamSink final : public ImageSink {
 public:
  explicit StreamSink(grpc::ServerWriter<wire::ImagePart>& stream) : stream_(stream) {}

  Status begin(uint64_t size) override {
    part_.set_size(size);
    return send();
  }
  Status write(const Chunk& chunk) override {
    set_chunk(part_, chunk);
    return send();
  }

 private:
  Status send() { return stream_.Write(part_) ? Status() : client_left(); }

  grpc::ServerWriter<wire::ImagePart>& stream_;
  wire::ImagePart part_;
};

grpc::Status send_infos(std::span<const blockdev::Info> infos,
                        grpc::ServerWriter<wire::InfoBatch>& stream) {
  for (const wire::InfoBatch& batch : to_wire(infos)) {
    if (!stream.Write(batch)) return grpc::Status::CANCELLED;
  }
  return grpc::Status::OK;
}

}  // namespace

grpc::Status serve_list(const decltype(Control::list)& list, const wire::Empty& /*request*/,
                        grpc::ServerWriter<wire::InfoBatch>& stream) {
  const auto disks = list();
  return disks ? send_infos(*disks, stream) : to_wire(disks.error());
}

grpc::Status serve_info(const decltype(Control::info)& info, const wire::RefRequest& request,
                        grpc::ServerWriter<wire::InfoBatch>& stream) {
  const auto found = info(request.ref());
  return found ? send_infos({&*found, 1}, stream) : to_wire(found.error());
}

grpc::Status serve_import(const decltype(Control::import_image)& import_image,
                          grpc::ServerReader<wire::ImagePart>& stream) {
  wire::ImagePart first;
  if (!stream.Read(&first)) return grpc::Status::CANCELLED;
  StreamSource source(stream);
  return to_wire(import_image(first.name(), source));
}

grpc::Status serve_export(const decltype(Control::export_image)& export_image,
                          const wire::RefRequest& request,
                          grpc::ServerWriter<wire::ImagePart>& stream) {
  StreamSink sink(stream);
  return to_wire(export_image(request.ref(), sink));
}

grpc::Status serve_diff(const decltype(Control::diff)& diff, const wire::ChangesRequest& request,
                        grpc::ServerWriter<wire::RangeBatch>& stream) {
  wire::RangeBatch batch;
  const auto flush = [&] {
    return stream.Write(std::exchange(batch, {})) ? Status() : client_left();
  };
  const Status listed = diff(request.since(), request.ref(), [&](const blockdev::Range& range) {
    batch.add_offsets_and_lengths(range.offset);
    batch.add_offsets_and_lengths(range.length);
    return batch.offsets_and_lengths_size() < 8192 ? Status() : flush();
  });
  return to_wire(listed ? flush() : listed);
}

grpc::Status serve_send(const decltype(Control::send)& send, const wire::ChangesRequest& request,
                        grpc::ServerWriter<wire::StreamPart>& stream) {
  wire::StreamPart part;
  return to_wire(send(request.since(), request.ref(), [&](std::string_view bytes) {
    part.mutable_data()->assign(bytes);
    return stream.Write(part) ? Status() : client_left();
  }));
}

grpc::Status serve_receive(const decltype(Control::receive)& receive,
                           grpc::ServerReader<wire::StreamPart>& stream) {
  wire::StreamPart first;
  if (!stream.Read(&first)) return grpc::Status::CANCELLED;
  if (!wire::StreamPart::Receipt_IsValid(first.receipt()))
    return {grpc::UNIMPLEMENTED, "no such receipt"};
  wire::StreamPart part;
  std::string_view rest = first.data();
  const auto source = [&](std::span<char> buffer) -> Result<size_t> {
    size_t done = 0;
    while (done < buffer.size()) {
      if (rest.empty() && !stream.Read(&part)) break;
      if (rest.empty()) rest = part.data();
      const size_t copied = rest.copy(&buffer[done], buffer.size() - done);
      rest.remove_prefix(copied);
      done += copied;
    }
    return done;
  };
  const auto mode = static_cast<blockdev::ReceiveMode>(first.receipt());
  return to_wire(receive(first.name(), mode, source));
}

blockdev::Pace send_progress(grpc::ServerWriter<wire::PassNews>& stream) {
  // Copies of the Pace share one count and one time.
  struct Progress {
    wire::PassNews unsent;
    Clock::Time next_message = Clock::system().now();
  };
  return [&stream, progress = std::make_shared<Progress>()](uint64_t bytes,
                                                            bool /*may_wait*/) -> Status {
    progress->unsent.set_progress(progress->unsent.progress() + bytes);
    const Clock::Time now = Clock::system().now();
    if (now < progress->next_message) return {};
    progress->next_message = now + std::chrono::milliseconds(100);
    return stream.Write(std::exchange(progress->unsent, {})) ? Status() : client_left();
  };
}

}  // namespace vdisk::node
