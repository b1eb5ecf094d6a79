<?xml version="1.0" encoding="UTF-8"?>
<?xml-model href="https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1Q00.sch" schematypens="http://purl.oclc.org/dsdl/schematron"?>
<Product_Observational xmlns="http://pds.nasa.gov/pds4/pds/v1" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://pds.nasa.gov/pds4/pds/v1 https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1Q00.xsd">
  <Identification_Area>
    <logical_identifier>urn:esa:psa:unregistered:ifms_ranging:m32icl1l02_rgx_043010300_00</logical_identifier>
    <version_id>1.0</version_id>
    <title>M32ICL1L02_RGX_043010300_00: Calibrated two-way ranging of MARS EXPRESS from NEW NORCIA, X band up and X band down, simulated.</title>
    <information_model_version>1.26.0.0</information_model_version>
    <product_class>Product_Observational</product_class>
  </Identification_Area>
  <Observation_Area>
    <comment>Written by ifms-range 0.4.0. SIMULATED DATA: no station measured this. Verdict: check (short calibration), with diagnostics accepted in the options (solar plasma). Transponder delay: 2015.00 ns. Z-correction: 60.00 ns, subtracted from the round-trip time (z_correction_sign: subtract, SPEC-2570). Plasma: Klobuchar-model in rows 1-8. Troposphere, in the prediction: Hopfield, each leg on its own.</comment>
    <Time_Coordinates>
      <start_date_time>2004-10-27T03:00:03.000Z</start_date_time>
      <stop_date_time>2004-10-27T03:00:11.000Z</stop_date_time>
    </Time_Coordinates>
    <Primary_Result_Summary>
      <purpose>Science</purpose>
      <processing_level>Calibrated</processing_level>
    </Primary_Result_Summary>
    <Investigation_Area>
      <name>MARS EXPRESS</name>
      <type>Mission</type>
      <Internal_Reference>
        <lid_reference>urn:esa:psa:context:investigation:mission.mars_express</lid_reference>
        <reference_type>data_to_investigation</reference_type>
      </Internal_Reference>
    </Investigation_Area>
    <Observing_System>
      <Observing_System_Component>
        <name>MARS EXPRESS</name>
        <type>Host</type>
        <Internal_Reference>
          <lid_reference>urn:esa:psa:context:instrument_host:spacecraft.mex</lid_reference>
          <reference_type>is_instrument_host</reference_type>
        </Internal_Reference>
      </Observing_System_Component>
      <Observing_System_Component>
        <name>MARS EXPRESS ORBITER RADIO SCIENCE</name>
        <type>Instrument</type>
        <Internal_Reference>
          <lid_reference>urn:esa:psa:context:instrument:mex.mrs</lid_reference>
          <reference_type>is_instrument</reference_type>
        </Internal_Reference>
      </Observing_System_Component>
      <Observing_System_Component>
        <name>DSS-74</name>
        <type>Telescope</type>
        <description>NEW NORCIA</description>
        <Internal_Reference>
          <lid_reference>urn:esa:psa:context:telescope:new_norcia.dsa1_35m</lid_reference>
          <reference_type>is_telescope</reference_type>
        </Internal_Reference>
      </Observing_System_Component>
      <Observing_System_Component>
        <name>IFMS</name>
        <type>Instrument</type>
      </Observing_System_Component>
    </Observing_System>
    <Target_Identification>
      <name>MARS</name>
      <type>Planet</type>
      <Internal_Reference>
        <lid_reference>urn:nasa:pds:context:target:planet.mars</lid_reference>
        <reference_type>data_to_target</reference_type>
      </Internal_Reference>
    </Target_Identification>
  </Observation_Area>
  <File_Area_Observational>
    <File>
      <file_name>M32ICL1L02_RGX_043010300_00.TAB</file_name>
      <creation_date_time>2026-12-30T05:16:20Z</creation_date_time>
      <file_size unit="byte">1928</file_size>
      <records>8</records>
      <md5_checksum>99714b7a2c016ceaeb4ef7999d90c61f</md5_checksum>
    </File>
    <Table_Character>
      <name>RANGING_TABLE</name>
      <offset unit="byte">0</offset>
      <records>8</records>
      <description>Calibrated two-way ranging of MARS EXPRESS from NEW NORCIA, X band up and X band down, simulated.</description>
      <record_delimiter>Carriage-Return Line-Feed</record_delimiter>
      <Record_Character>
        <fields>13</fields>
        <groups>0</groups>
        <record_length unit="byte">241</record_length>
        <Field_Character>
          <name>SAMPLE_NUMBER</name>
          <field_number>1</field_number>
          <field_location unit="byte">1</field_location>
          <data_type>ASCII_Integer</data_type>
          <field_length unit="byte">5</field_length>
          <field_format>%5d</field_format>
          <description>The number of the row, from 1.</description>
        </Field_Character>
        <Field_Character>
          <name>UTC_TIME</name>
          <field_number>2</field_number>
          <field_location unit="byte">8</field_location>
          <data_type>ASCII_Date_Time_YMD</data_type>
          <field_length unit="byte">23</field_length>
          <field_format>%-23s</field_format>
          <description>UTC at ground reception.</description>
        </Field_Character>
        <Field_Character>
          <name>DAY_OF_YEAR</name>
          <field_number>3</field_number>
          <field_location unit="byte">33</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">15</field_length>
          <field_format>%15.10f</field_format>
          <unit>day</unit>
          <description>Day of the year; 1 January 00:00 UTC is 1.0.</description>
        </Field_Character>
        <Field_Character>
          <name>MJD2000</name>
          <field_number>4</field_number>
          <field_location unit="byte">50</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.10f</field_format>
          <unit>day</unit>
          <description>Days since 2000-01-01T00:00 UTC.</description>
        </Field_Character>
        <Field_Character>
          <name>TARGET_DISTANCE</name>
          <field_number>5</field_number>
          <field_location unit="byte">69</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">19</field_length>
          <field_format>%19.9f</field_format>
          <unit>km</unit>
          <description>Distance of the spacecraft from the centre of the target when the signal was at the spacecraft (the geometrical impact parameter of SPEC-2720).</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
        <Field_Character>
          <name>OBSERVED_TWLT</name>
          <field_number>6</field_number>
          <field_location unit="byte">90</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>Two-way light time: the delay plus whole ambiguities.</description>
        </Field_Character>
        <Field_Character>
          <name>CALIBRATED_TWLT</name>
          <field_number>7</field_number>
          <field_location unit="byte">109</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>The observed time corrected for the equipment delay, the transponder delay, the Z-correction and the plasma. It still includes the troposphere and the Shapiro delay. It is invalid where a delay is unknown, and in rows that are withheld as wrong.</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
        <Field_Character>
          <name>MEASURED_DELAY</name>
          <field_number>8</field_number>
          <field_location unit="byte">128</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>The measured round-trip delay, modulo the ambiguity.</description>
        </Field_Character>
        <Field_Character>
          <name>DIFFERENTIAL_TWLT</name>
          <field_number>9</field_number>
          <field_location unit="byte">147</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>S band minus X band, each after its equipment, transponder and Z calibration and before any plasma correction.</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
        <Field_Character>
          <name>EQUIPMENT_DELAY</name>
          <field_number>10</field_number>
          <field_location unit="byte">166</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>The mean delay of the ground station's equipment.</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
        <Field_Character>
          <name>PREDICTED_TWLT</name>
          <field_number>11</field_number>
          <field_location unit="byte">185</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>The predicted two-way light time, with the Shapiro delay and the troposphere.</description>
        </Field_Character>
        <Field_Character>
          <name>RESIDUAL</name>
          <field_number>12</field_number>
          <field_location unit="byte">204</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>s</unit>
          <description>Column 7 minus column 11.</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
        <Field_Character>
          <name>CARRIER_LEVEL</name>
          <field_number>13</field_number>
          <field_location unit="byte">223</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <field_format>%17.9f</field_format>
          <unit>dBm</unit>
          <description>The received carrier level (AGC).</description>
          <Special_Constants>
            <invalid_constant>-999999.999999999</invalid_constant>
          </Special_Constants>
        </Field_Character>
      </Record_Character>
    </Table_Character>
  </File_Area_Observational>
</Product_Observational>
