// For commands that may be one end of a pipeline, such as 'vdisk send a@1 | vdisk receive b'.
#pragma once

namespace vdisk::cli {

// Closes standard input or output, by pointing `fd` at /dev/null. Call it before the connection to
// the store ends. A command that holds the store stays until the commands that it serves have
// finished, and one of them may be at the pipe's other end, waiting for the pipe to close.
void close_pipe_end(int fd);

}  // namespace vdisk::cli
