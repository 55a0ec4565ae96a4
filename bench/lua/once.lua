-- One GET with each token of a file. Argument: the file.
local common = require "common"

local requests, at = {}, 0

function init(args)
  for token in io.lines(args[1]) do
    requests[#requests + 1] = common.get(token)
  end
end

request = common.until_exhausted(function()
  at = at + 1
  return requests[at]
end)
