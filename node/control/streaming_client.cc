#include <algorithm>

#include "node/control/streaming_calls_internal.h"

namespace vdisk::node {
namespace {

wire::RefRequest ref_request(const std::string& ref) {
  wire::RefRequest request;
  request.set_ref(ref);
  return request;
}

wire::ChangesRequest changes_request(const std::string& since, const std::string& ref) {
  wire::ChangesRequest request;
  request.set_since(since);
  request.set_ref(ref);
  return request;
}

// Gives each message to `take`, and cancels the call if that fails.
template <typename Message, typename Take>
Status take_all(grpc::ClientContext& call, grpc::ClientReader<Message>& stream, const Take& take) {
  Status taken;
  for (Message message; taken && stream.Read(&message);) taken = take(message);
  if (!taken) call.TryCancel();
  Status answer = from_wire(stream.Finish());
  return taken ? answer : taken;
}

Result<std::vector<blockdev::Info>> receive_infos(grpc::ClientReader<wire::InfoBatch>& stream) {
  std::vector<blockdev::Info> infos;
  for (wire::InfoBatch batch; stream.Read(&batch);) add_from_wire(batch, infos);
  VDISK_TRY(from_wire(stream.Finish()));
  return infos;
}

// If the server stops reading, this returns success early, and the call's status says why.
Status send_image(const std::string& name, ImageSource& source,
                  grpc::ClientWriter<wire::ImagePart>& stream) {
  wire::ImagePart part;
  part.set_name(name);
  while (stream.Write(part) && !part.has_size()) {
    if (const auto chunk = VDISK_TRY(source.next())) {
      set_chunk(part, *chunk);
    } else {
      part.set_size(source.size());
    }
  }
  return {};
}

// Sends a stream that 'vdisk send' made. Like send_image, it succeeds if the server stops reading.
Status send_bytes(const ByteSource& source, grpc::ClientWriter<wire::StreamPart>& stream) {
  wire::StreamPart part;
  std::string& data = *part.mutable_data();
  do {
    // The first parts are small, so that the server can refuse a stream from its header without
    // waiting for a slow source to fill a whole chunk.
    data.resize(std::clamp<size_t>(2 * data.size(), 512, kMaxChunk));
    data.resize(VDISK_TRY(source(data)));
  } while (!data.empty() && stream.Write(part));
  return {};
}

}  // namespace

Result<std::vector<blockdev::Info>> request_list(const RemoteMethod& method) {
  grpc::ClientContext call;
  return receive_infos(*method.open_reader<wire::InfoBatch>(call, wire::Empty()));
}

Result<blockdev::Info> request_info(const RemoteMethod& method, const std::string& ref) {
  grpc::ClientContext call;
  const auto stream = method.open_reader<wire::InfoBatch>(call, ref_request(ref));
  auto infos = VDISK_TRY(receive_infos(*stream));
  return only_info(std::move(infos));
}

Status request_import(const RemoteMethod& method, const std::string& name, ImageSource& source) {
  grpc::ClientContext call;
  wire::Empty reply;
  const auto stream = method.open_writer<wire::ImagePart>(call, reply);
  Status sent = send_image(name, source, *stream);
  stream->WritesDone();
  Status answer = from_wire(stream->Finish());
  return sent ? answer : sent;
}

Status request_export(const RemoteMethod& method, const std::string& ref, ImageSink& sink) {
  grpc::ClientContext call;
  const auto stream = method.open_reader<wire::ImagePart>(call, ref_request(ref));
  return take_all(call, *stream, [&](const wire::ImagePart& part) {
    return part.has_size() ? sink.begin(part.size())
                           : sink.write({part.chunk().offset(), part.chunk().data()});
  });
}

Status request_diff(const RemoteMethod& method, const std::string& since, const std::string& ref,
                    const blockdev::VisitChange& visit) {
  grpc::ClientContext call;
  const auto stream = method.open_reader<wire::RangeBatch>(call, changes_request(since, ref));
  return take_all(call, *stream, [&](const wire::RangeBatch& batch) -> Status {
    const auto& numbers = batch.offsets_and_lengths();
    for (int i = 0; i + 1 < numbers.size(); i += 2)
      VDISK_TRY(visit({numbers[i], numbers[i + 1], true}));
    return {};
  });
}

Status request_send(const RemoteMethod& method, const std::string& since, const std::string& ref,
                    const ByteSink& sink) {
  grpc::ClientContext call;
  const auto stream = method.open_reader<wire::StreamPart>(call, changes_request(since, ref));
  return take_all(call, *stream, [&](const wire::StreamPart& part) { return sink(part.data()); });
}

Status request_receive(const RemoteMethod& method, const std::string& name,
                       blockdev::ReceiveMode mode, const ByteSource& source) {
  grpc::ClientContext call;
  wire::Empty reply;
  const auto stream = method.open_writer<wire::StreamPart>(call, reply);
  wire::StreamPart first;
  first.set_name(name);
  first.set_receipt(static_cast<wire::StreamPart::Receipt>(mode));
  Status sent = stream->Write(first) ? send_bytes(source, *stream) : Status();
  if (sent) stream->WritesDone();
  if (!sent) call.TryCancel();
  Status answer = from_wire(stream->Finish());
  return sent ? answer : sent;
}

Result<wire::PassNews> follow_progress(grpc::ClientContext& context,
                                       grpc::ClientReader<wire::PassNews>& stream,
                                       const blockdev::Pace& pace) {
  wire::PassNews last;
  VDISK_TRY(take_all(context, stream, [&](const wire::PassNews& news) {
    last = news;
    return pace(news.progress(), false);
  }));
  return last;
}

}  // namespace vdisk::node
