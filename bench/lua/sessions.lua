-- One session for each of a range of users, through the admin API.
-- Arguments: the admin token, the first user, the number of users, N, and a file for every Nth answer.
local common = require "common"

local token, user, last, every, file
local answered = 0

function init(args)
  token, user, every = args[1], args[2] - 1, tonumber(args[4])
  last = user + args[3]
  file = assert(io.open(args[5], "w"))
  file:setvbuf("line")
end

request = common.until_exhausted(function()
  if user == last then return nil end
  user = user + 1
  return common.post(token, string.format('{"id":"%d","name":"user%d","roles":["user","editor"]}', user, user))
end)

function response(_, _, body)
  answered = answered + 1
  if answered % every == 0 then
    file:write((body:gsub("\n", "")), "\n")
  end
end
