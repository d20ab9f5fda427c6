<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS on a lossy radio link. Name this file in FASTDDS_DEFAULT_PROFILES_FILE, or before Kilted in
     FASTRTPS_DEFAULT_PROFILES_FILE, for the gevo_ros node of each robot. It is only for link.transport: topic.
     The namespace below is that of Jazzy's schema. Kilted's schema has another, but its Fast DDS reads this too. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="lossy_link" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <!-- A lost announcement delays discovery by this long; the default is 3 s. -->
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
        </discovery_config>
        <!-- Without multicast, list the other robots here and leave ROS_STATIC_PEERS unset, since that sends every
             announcement to 32 ports of each. A host's ROS processes take the ports 7410 + 250 ROS_DOMAIN_ID + 2 i in
             the order they start; list every port that its gevo_ros node may get.

             <initialPeersList>
               <locator><udpv4><address>192.0.2.2</address><port>7410</port></udpv4></locator>
               <locator><udpv4><address>192.0.2.2</address><port>7412</port></udpv4></locator>
             </initialPeersList>
        -->
      </builtin>
      <propertiesPolicy>
        <properties>
          <!-- Otherwise discovery resends in datagrams of many IP fragments, each lost if one fragment is.
               It needs Fast DDS 2.6.9 on Humble, and 2.14.2 on Jazzy. -->
          <property><name>fastdds.max_message_size</name><value>1472</value></property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
