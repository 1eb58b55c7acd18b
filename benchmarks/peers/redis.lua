#!lua name=benchmark

-- Two commands rather than three: it takes the money first, and gives it back if there was too little.
redis.register_function('transfer', function(keys, args)
  if redis.call('DECRBY', keys[1], args[1]) < 0 then
    redis.call('INCRBY', keys[1], args[1])
    return redis.error_reply('insufficient funds')
  end
  redis.call('INCRBY', keys[2], args[1])
  return 0
end)

redis.register_function('increment', function(keys, args)
  return redis.call('INCRBY', keys[1], args[1])
end)
