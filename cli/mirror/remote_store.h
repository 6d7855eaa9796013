// Another store, reached by running a user's command with vdisk's arguments after it.
#pragma once

#include <string>
#include <vector>

#include "base/stream_io.h"
#include "blockdev/info.h"

namespace vdisk::cli {

class RemoteStore {
 public:
  // They are names and options, in which no shell at either end finds anything to expand.
  using Words = std::vector<std::string>;

  // `command` is for /bin/sh. A call is given up once nothing has moved for as long as `patience`.
  RemoteStore(std::string command, Stillness patience)
      : command_(std::move(command)), patience_(patience) {}

  // Those of the disks that it has, with their `settings.read_only` and their snapshots' lineage.
  Result<std::vector<blockdev::Info>> probe(const Words& disks) const;
  // Returns its output.
  Result<std::string> run(const Words& words) const;
  Status run_with_input(const Words& words,
                        const std::function<Status(const ByteSink&)>& write) const;
  Status run_with_output(const Words& words,
                         const std::function<Status(const ByteSource&)>& read) const;

 private:
  using Talk = std::function<Status(const ByteSink&, const std::function<void()>& end_input,
                                    const ByteSource&)>;

  Status converse(const Words& words, const Talk& talk) const;

  const std::string command_;
  const Stillness patience_;
};

}  // namespace vdisk::cli
