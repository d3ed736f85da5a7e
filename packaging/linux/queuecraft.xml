<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-queuecraft">
    <comment>Queuecraft model</comment>
    <sub-class-of type="application/json"/>
    <icon name="queuecraft"/>
    <glob pattern="*.qnet"/>
  </mime-type>
</mime-info>
