// An event loop for two-way streams of packets over gRPC, both outgoing and incoming. The
// replicated metastore sends its messages through it. The streams use mutual TLS if the cluster has
// a certificate authority.
#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "base/ids.h"
#include "base/net/tls.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

using StreamId = Id<struct StreamTag>;

// One thread makes all calls, except wake() and adopt(). Only poll() blocks.
class Hub {
 public:
  // poll() calls these.
  class Events {
   public:
    virtual ~Events() = default;
    // Returning an error ends the stream. On an incoming stream, the other end is sent the error.
    virtual Status on_packet(StreamId stream, std::string_view packet) = 0;
    virtual void on_end(StreamId stream, const Error& cause) = 0;
  };

  // `method` is gRPC's name for the streams.
  static std::unique_ptr<Hub> make(std::string method, const Tls& tls, Events& events);
  virtual ~Hub() = default;

  virtual StreamId dial(const std::string& address) = 0;
  // Whether the stream is open, and has sent every packet that it was given.
  virtual bool is_ready(StreamId stream) = 0;
  // The stream must be ready, and the packet at most 4 MiB long.
  virtual void send(StreamId stream, std::string packet) = 0;
  // Ends the stream. No event is delivered for it afterwards, not even on_end().
  virtual void close(StreamId stream) = 0;

  // Waits at most `timeout` for an event, and then handles those that are ready, up to a limit.
  virtual void poll(std::chrono::microseconds timeout) = 0;

  // Makes poll() return early. Any thread may call this.
  virtual void wake() = 0;
  // Serves an incoming connection. The connection is closed unless it soon brings a packet that
  // on_packet() accepts. Any thread may call this.
  virtual void adopt(UniqueFd socket) = 0;
};

}  // namespace vdisk::inline base
