// Another store, reached by running a user's command with vdisk's arguments after it.
#pragma once

#include <string>
#include <vector>

#include "cli/reports/progress.h"
#include "node/mirror/mirror.h"

namespace vdisk::cli {

class RemoteStore final : public node::OtherStore {
 public:
  // They are names and options, in which no shell at either end finds anything to expand.
  using Words = std::vector<std::string>;

  // `command` is for /bin/sh. A call is given up once nothing has moved for as long as `patience`.
  RemoteStore(std::string command, Stillness patience)
      : command_(std::move(command)), patience_(patience) {}

  // It must outlive the calls.
  void show(Progress& progress) { progress_ = &progress; }

  Result<std::vector<blockdev::Info>> probe(const Words& disks) const override;
  Status make_read_only(const std::string& disk) const override;
  Status snapshot(const std::string& ref) const override;
  Status receive(const std::string& disk,
                 const std::function<Status(const ByteSink&)>& write) const override;
  Status send(const std::string& since, const std::string& ref,
              const std::function<Status(const ByteSource&)>& read) const override;

 private:
  using Talk = std::function<Status(const ByteSink&, const std::function<void()>& end_input,
                                    const ByteSource&)>;

  Status converse(const Words& words, const Talk& talk) const;
  // Returns its output.
  Result<std::string> run(const Words& words) const;
  Status run_with_output(const Words& words,
                         const std::function<Status(const ByteSource&)>& read) const;

  const std::string command_;
  const Stillness patience_;
  Progress* progress_ = nullptr;
};

}  // namespace vdisk::cli
