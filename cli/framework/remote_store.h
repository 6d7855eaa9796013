// The store at a mirror's other side. Each call runs a command that the user gave, such as
// "ssh HOST vdisk", with vdisk's arguments appended.
#pragma once

#include <string>
#include <vector>

#include "cli/reports/progress.h"
#include "node/mirror/mirror.h"

namespace vdisk::cli {

class RemoteStore final : public node::MirrorPeer {
 public:
  // Arguments for the remote vdisk. They are only ever validated names and fixed words, so a shell
  // at either end finds nothing in them to expand.
  using Words = std::vector<std::string>;

  // `command` is run by /bin/sh. A call fails once no byte has moved for `timeout`, which is a time
  // as the user wrote it. This only validates the two, and runs nothing.
  static Result<RemoteStore> make(const std::string& command, const std::string& timeout);

  // Counts the bytes that later calls move on `progress`, which must outlive those calls.
  void show(Progress& progress) { progress_ = &progress; }

  Result<std::vector<blockdev::Info>> probe(const Words& disks) const override;
  Status make_read_only(const std::string& disk) const override;
  Status snapshot(const std::string& ref) const override;
  Status receive(const std::string& disk,
                 const std::function<Status(const ByteSink&)>& write) const override;
  Status send(const std::string& since, const std::string& ref,
              const std::function<Status(const ByteSource&)>& read) const override;

 private:
  // Writes the command's standard input to the sink, and reads its standard output from the source.
  using Exchange = std::function<Status(const ByteSink&, const std::function<void()>& end_input,
                                        const ByteSource&)>;

  RemoteStore(std::string command, IdleTimeout patience)
      : command_(std::move(command)), patience_(patience) {}

  // Starts the command, calls `exchange`, and waits for the command to end.
  Status run_with_pipes(const Words& words, const Exchange& exchange) const;
  // These two give the command no input. The first returns all of its output.
  Result<std::string> run(const Words& words) const;
  Status run_with_output(const Words& words,
                         const std::function<Status(const ByteSource&)>& read) const;

  const std::string command_;
  const IdleTimeout patience_;
  Progress* progress_ = nullptr;
};

}  // namespace vdisk::cli
